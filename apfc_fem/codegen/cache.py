"""Where compiled code is kept between runs."""

import atexit
import hashlib
import os
import shutil
import tempfile
from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path

from apfc_fem.core.errors import RunError


def cached[T](key: object, suffix: str, build: Callable[[Path], object], load: Callable[[Path], T]) -> T:
    """Load the file or folder that belongs to ``key``, which ``build`` makes if it isn't there yet.

    It is built aside and renamed, so that neither a kill nor another run can leave half of one, and
    nobody ever waits for a lock.
    """
    folder = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "apfc-fem"
    path = folder / hashlib.sha256(repr(key).encode()).hexdigest()[:32] / f"kernel{suffix}"
    try:
        return load(path if path.exists() else _built(path, build))
    except OSError as error:
        raise RunError(f"can't keep compiled kernels in {folder} ({error}); set XDG_CACHE_HOME") from None


def _built(path: Path, build: Callable[[Path], object]) -> Path:
    """Returns ``path``, or a copy of our own if another process was faster.

    On NFS, to replace a library that another machine has mapped is a SIGBUS there. So what we rename is
    the folder around it, which no file system lets take the place of a full one.
    """
    entry = path.parent
    entry.parent.mkdir(parents=True, exist_ok=True)
    with ExitStack() as tidy:
        scratch = Path(tempfile.mkdtemp(dir=entry.parent))
        tidy.callback(shutil.rmtree, scratch, ignore_errors=True)
        draft = scratch / entry.name / path.name  # a level down, since only we may read the scratch folder
        draft.parent.mkdir()
        build(draft)
        try:
            draft.parent.rename(entry)
        except OSError:  # NFS may go on for a while telling us that the winner's isn't there
            atexit.register(tidy.pop_all().close)
            return draft
    return path
