"""Where a picture goes, and whether this machine can draw it."""

import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from ctypes.util import find_library
from pathlib import Path

from apfc_fem.core.errors import InputError, RunError
from apfc_fem.io.files import claim, writing

STILLS, MOVIES, CURVES = (
    (".png", ".jpg", ".jpeg"),
    (".gif", ".mp4"),
    (".png", ".jpg", ".jpeg", ".pdf", ".svg"),
)


def checked_path(to: object, suffixes: tuple[str, ...]) -> Path:
    path = Path(to) if isinstance(to, str | os.PathLike) and "\0" not in str(to) else Path()
    if path.suffix.lower() not in suffixes or path.is_dir():
        raise InputError(f"must be a file that ends in {' or '.join(suffixes)}, not {str(to)!r}", "to")
    return path


@contextmanager
def drafted(path: Path) -> Iterator[Path]:
    """A file to write, which replaces ``path`` once it is whole."""
    claim(path.parent, [], overwrite=True)
    draft = path.with_name(f".{path.stem}.new{path.suffix.lower()}").absolute()
    try:
        with writing(path):
            yield draft
            draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


def in_notebook() -> bool:
    shell = sys.modules["IPython"].get_ipython() if "IPython" in sys.modules else None
    return hasattr(shell, "kernel")


def has_screen() -> bool:
    return sys.platform != "linux" or bool(os.environ.get("DISPLAY"))


def require_opengl() -> None:
    """Without it VTK ends the process, and a simulation with it."""
    if has_screen():
        return
    windows = {"EGL": "vtkEGLRenderWindow", "OSMesa": "vtkOSOpenGLRenderWindow"}
    found = [window for library, window in windows.items() if find_library(library)]
    if not found:
        raise RunError("drawing needs OpenGL; on Debian, run: sudo apt-get install libegl1 libgl1-mesa-dri")
    os.environ.setdefault("VTK_DEFAULT_OPENGL_WINDOW", found[-1])  # else it tries X first, and complains
