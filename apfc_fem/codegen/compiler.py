"""Compiles C for this processor, and keeps the result."""

import ctypes
import functools
import math
import os
import platform
import shlex
import subprocess
from collections.abc import Callable
from pathlib import Path
from string import Template
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from apfc_fem.codegen.cache import cached
from apfc_fem.codegen.functions import TINY
from apfc_fem.core.errors import RunError

FLAGS = ("-O3", "-ffp-contract=fast", "-fno-math-errno", "-fPIC", "-shared")
# The bytes of the type ``lanes``, unless a kernel asks for a wider register; and those of AVX-512.
REGISTER, WIDE_REGISTER = 32, 64
CACHE_LINE = 64


def widest_register() -> int:
    """In bytes. The ranks of a job may differ in it, so it must not shape what they exchange."""
    return WIDE_REGISTER if "avx512f" in _processor().split() else REGISTER


def source(path: Path, precision: DTypeLike = float, *headers: Path, **values: Any) -> str:
    """The C file at ``path``, after the prelude and the ``headers``, with ``values`` in its placeholders.

    Among them may be the bytes of a ``register``.
    """
    parts = Path(__file__).with_name("prelude.h"), *headers, path
    text = "".join(part.read_text(encoding="utf-8") for part in parts)
    size, register = np.dtype(precision).itemsize, values.get("register", REGISTER)
    return Template(text).substitute(values, tiny=TINY, single=int(size == 4), lanes=register // size)


def aligned_zeros(shape: tuple[int, ...], precision: DTypeLike) -> NDArray:
    """They start on a cache line, and one more line follows them for spare lanes to read."""
    size = math.prod(shape) * np.dtype(precision).itemsize
    spare = np.zeros(size + 2 * CACHE_LINE, np.uint8)
    return spare[-spare.ctypes.data % CACHE_LINE :][:size].view(precision).reshape(shape)


def initializer(table: NDArray) -> str:
    """An array as C writes it."""
    return repr(table.tolist()).replace("[", "{").replace("]", "}")


class Library:
    """Compiled functions that take contiguous arrays, whole numbers and doubles, and return a double."""

    def __init__(self, code: str) -> None:
        self._library = _load(code)

    def __getattr__(self, name: str) -> "Function":
        function = getattr(self._library, name)
        function.restype = ctypes.c_double
        return Function(function)


class Function:
    """Converting an argument takes longer than a small kernel, so the ``first`` are converted once."""

    def __init__(self, function: Callable[..., float], *first: Any) -> None:
        self._function, self._first = function, first  # which keeps the arrays alive
        self._converted = [*map(_argument, first)]

    def bind(self, *more: Any) -> "Function":
        return Function(self._function, *self._first, *more)

    def __call__(self, *rest: Any) -> float:
        return self._function(*self._converted, *map(_argument, rest))


def _argument(value: Any) -> ctypes.c_void_p | ctypes.c_int64 | ctypes.c_double:
    if not isinstance(value, np.ndarray):
        return ctypes.c_double(value) if isinstance(value, float) else ctypes.c_int64(value)
    if not value.flags.c_contiguous:
        raise ValueError("a kernel needs contiguous arrays")
    return ctypes.c_void_p(value.ctypes.data)


@functools.cache
def _processor() -> str:
    """Tells apart the kinds of node that may share one home folder on a cluster."""
    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    return platform.machine() + next((line for line in lines if line.startswith(("flags", "Features"))), "")


@functools.cache
def _load(code: str) -> ctypes.CDLL:
    compiler = shlex.split(os.environ.get("CC") or "cc")
    key = code, compiler, FLAGS, _processor()
    return cached(key, ".so", functools.partial(_compile, compiler, code), ctypes.CDLL)


def _compile(compiler: list[str], code: str, target: Path) -> None:
    for tuning in (["-march=native"], []):  # not every compiler knows the flag
        command = [*compiler, *FLAGS, *tuning, "-o", str(target), "-x", "c", "-", "-lm"]
        try:
            result = subprocess.run(command, input=code, encoding="utf-8", capture_output=True, check=False)
        except FileNotFoundError:
            raise RunError(f"there is no C compiler named {compiler[0]}; install gcc, or set CC") from None
        if result.returncode == 0:
            return
    raise RunError(f"a kernel did not compile:\n{result.stderr}")
