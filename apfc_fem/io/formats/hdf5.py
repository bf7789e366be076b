"""Opening the HDF5 files of a run."""

from contextlib import suppress
from pathlib import Path

import h5py


def open_to_read(path: Path) -> h5py.File:
    """Without a lock, which not every file system has.

    But HDF5 shares a file that the process has open already, and only if the locking is the same.
    """
    try:
        return h5py.File(path, "r", locking=False)
    except OSError:
        for locking in (None, True, "best-effort"):
            with suppress(OSError):
                return h5py.File(path, "r", locking=locking)
        raise
