"""Where compiled code is kept between runs."""

import hashlib
import os
import tempfile
from collections.abc import Callable
from pathlib import Path

from apfc_fem.errors import RunError


def cached[T](key: object, suffix: str, build: Callable[[Path], object], load: Callable[[Path], T]) -> T:
    """Load the file or folder that belongs to ``key``, which ``build`` makes if it isn't there yet.

    It is built aside and renamed, so that neither a kill nor another run can leave half of one, and
    nobody ever waits for a lock.
    """
    folder = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "apfc-fem"
    path = folder / (hashlib.sha256(repr(key).encode()).hexdigest()[:32] + suffix)
    try:
        if not path.exists():
            folder.mkdir(parents=True, exist_ok=True)
            with tempfile.TemporaryDirectory(dir=folder, ignore_cleanup_errors=True) as scratch:
                build(draft := Path(scratch) / path.name)
                try:
                    draft.replace(path)
                except OSError:
                    if not path.exists():  # else another process was faster
                        raise
        return load(path)
    except OSError as error:
        raise RunError(f"can't keep compiled kernels in {folder} ({error}); set XDG_CACHE_HOME") from None
