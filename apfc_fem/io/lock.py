"""One run to a folder.

The lock is the operating system's, on an open file, so it ends with its process however that ends.
"""

import errno
import fcntl
import os
import socket
import time
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from apfc_fem.core.errors import InputError, ResultWarning, RunError
from apfc_fem.io.files import claim, writing

LOCK = ".lock"
# Seconds that a run which was just killed gets to let go.
PATIENCE = 2.0
# How a file system that has locks says that another process holds one.
TAKEN = (errno.EAGAIN, errno.EACCES)

# Closing any descriptor of a file ends the process's lock on it, so all who hold one share the first.
_held: dict[Path, "Lock"] = {}


class Lock:
    def __init__(self, path: Path, descriptor: int) -> None:
        self._path, self._descriptor = path, descriptor

    def confirm(self) -> None:
        """A folder that was deleted and made anew may be another run's by now."""
        with suppress(OSError):
            if os.path.samestat(self._path.stat(), os.fstat(self._descriptor)):
                return
        raise RunError(f"the folder {self._path.parent}, or its {LOCK}, was moved or deleted during the run")


@contextmanager
def locked(folder: Path) -> Iterator[Lock]:
    """Create ``folder`` if need be, and keep other processes out of it. May be nested."""
    claim(folder, [], overwrite=True)
    path = folder.resolve() / LOCK
    if path in _held:
        yield _held[path]
        return
    with writing(path):
        descriptor = os.open(path, os.O_RDWR | os.O_CREAT, 0o666)
    try:
        _take(descriptor, folder)
        with suppress(OSError):  # it is only for the message of another run
            os.ftruncate(descriptor, 0)
            os.write(descriptor, f"process {os.getpid()} on {socket.gethostname()}".encode())
        _held[path] = Lock(path, descriptor)
        yield _held[path]
    finally:
        _held.pop(path, None)
        os.close(descriptor)


def has_locks(path: Path) -> bool:
    """Whether this machine can lock the file, on which the process must hold no lock."""
    with path.open("rb") as file:
        try:
            fcntl.lockf(file, fcntl.LOCK_SH | fcntl.LOCK_NB)
        except OSError as error:
            return error.errno in TAKEN
    return True


def _take(descriptor: int, folder: Path) -> None:
    deadline = time.monotonic() + PATIENCE
    while True:
        try:
            fcntl.lockf(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
            return
        except OSError as error:
            if error.errno not in TAKEN:
                problem = f"the file system of {folder} has no locks ({error.strerror})"
                warnings.warn(f"{problem}; make sure that no other run writes there", ResultWarning, 1)
                return
        if time.monotonic() > deadline:
            holder = os.pread(descriptor, 200, 0).decode(errors="replace") or "another process"
            raise InputError(
                f"{folder} is in use by a run ({holder}); stop it, or choose another folder. "
                f"If its machine went down and left the lock behind, delete {folder / LOCK}"
            )
        time.sleep(0.05)
