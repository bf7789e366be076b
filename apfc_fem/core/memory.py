"""Giving freed memory back to the system."""

import ctypes
from contextlib import suppress


def trim() -> None:
    """The C library keeps what small arrays have freed, and large ones can't use it. Only glibc has this."""
    with suppress(AttributeError):
        ctypes.CDLL(None).malloc_trim(0)
