"""What the readers of text formats share: the text, and the numbers that it gives to nodes."""

from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike, NDArray

from apfc_fem.core.errors import InputError


def text_lines(path: Path) -> list[str]:
    try:
        data = path.read_bytes()
    except OSError as error:
        raise InputError(f"can't read {path}: {error.strerror}") from None
    try:
        return data.decode("utf-16" if data[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig").splitlines()
    except UnicodeDecodeError:
        return data.decode("cp1252", "replace").splitlines()


class Numbering:
    """The numbers of nodes or elements, which may have gaps and stand in any order."""

    def __init__(self, numbers: ArrayLike, what: str = "node") -> None:
        given = np.asarray(numbers, np.int64)
        self._order, self._what = np.argsort(given), what
        self._sorted = given[self._order]
        for number in self._sorted[1:][np.diff(self._sorted) == 0][:1]:
            raise InputError(f"it defines {what} {number} twice; give each its own number")

    def has(self, numbers: NDArray) -> NDArray:
        if not len(self._sorted):
            return np.zeros(numbers.shape, bool)
        return self._sorted.take(np.searchsorted(self._sorted, numbers), mode="clip") == numbers

    def places(self, numbers: ArrayLike) -> NDArray:
        """Where each stands in the file."""
        wanted = np.asarray(numbers, np.int64)
        for number in wanted[~self.has(wanted)][:1]:
            raise InputError(f"it names {self._what} {number}, which it doesn't define")
        return self._order[np.searchsorted(self._sorted, wanted)]
