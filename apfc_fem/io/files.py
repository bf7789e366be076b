"""Writing files so that a kill loses nothing, and so that results are never replaced by accident."""

import os
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

from mpi4py import MPI

from apfc_fem.errors import InputError, RunError


@contextmanager
def writing(path: Path) -> Iterator[None]:
    """Turn a failure to write into a RunError that names the file."""
    try:
        yield
    except (OSError, MPI.Exception) as error:
        cause = os.strerror(error.errno) if isinstance(error, OSError) and error.errno else error
        raise RunError(f"can't write {path}: {cause}") from None


def replace_text(path: Path, text: str) -> None:
    """A reader, or a kill, finds either the old file or the new one."""
    draft = path.with_name(f".{path.name}.new")
    with writing(path):
        draft.write_text(text, encoding="utf-8")
        draft.replace(path)


def append_text(path: Path, text: str) -> None:
    """All of it or nothing, for half a row would read as a wrong number."""
    with writing(path), path.open("ab", buffering=0) as file:
        size, data = file.tell(), text.encode()
        if file.write(data) < len(data):
            file.truncate(size)
            raise OSError("the disk is full")


def claim(folder: Path, results: Iterable[Path], overwrite: bool, how: str = "overwrite=True") -> None:
    """Make sure that ``folder`` can be written, and that it holds no ``results`` unless they may go."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except FileExistsError:
        raise InputError(f"{folder} is a file; name a folder for the output") from None
    except OSError as error:
        raise InputError(f"can't create the folder {folder}: {error.strerror}") from None
    if not os.access(folder, os.W_OK | os.X_OK):
        raise InputError(f"the folder {folder} can't be written")
    for path in results:
        if path.exists() and not overwrite:
            raise InputError(
                f"{folder} already holds {path.relative_to(folder)}; choose another folder, or pass {how}"
            )
