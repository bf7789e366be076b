"""A file in memory that holds only what was written to it, without the zeros that extend it."""

import io
from pathlib import Path
from typing import Any


class SparseFile(io.RawIOBase):
    def __init__(self) -> None:
        self._writes: list[tuple[int, bytes]] = []
        self._place = self._size = 0

    def seek(self, offset: int, whence: int = io.SEEK_SET, /) -> int:
        self._place = offset + (0, self._place, self._size)[whence]
        return self._place

    def write(self, data: Any, /) -> int:
        data = bytes(data)
        if self._place < self._size or data != bytes(len(data)):
            self._writes.append((self._place, data))
        self._size = max(self._size, self.seek(len(data), io.SEEK_CUR))
        return len(data)

    def readinto(self, buffer: Any, /) -> int:
        view, first = memoryview(buffer).cast("B"), self._place
        view[:] = bytes(len(view))
        for start, data in self._writes:
            low, high = max(first, start), min(first + len(view), start + len(data))
            if low < high:
                view[low - first : high - first] = data[low - start : high - start]
        self._place += len(view)
        return len(view)

    def truncate(self, size: int | None = None, /) -> int:
        self._size = self._place if size is None else size
        return self._size

    def save(self, path: Path) -> None:
        with path.open("wb") as file:
            for start, data in self._writes:
                file.seek(start)
                file.write(data)
            file.truncate(self._size)
