"""A uniform grid in a box, and how amplitudes on it lie in memory."""

import math
from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

# Complex numbers in a cache line, which kernels take at once.
LINE = 4
# Points in a block of work for one thread, for all amplitudes together.
BLOCK = 2**16


def _padded(length: int) -> int:
    """An odd number of cache lines. With an even one, a column would crowd into a few sets of the cache."""
    return (-(-length // LINE) | 1) * LINE


class Grid:
    """Points start on a periodic face, and half a step from a wall.

    An array is indexed [amplitude, row, column]. A row holds all points with one x, and zeros between them.
    """

    def __init__(self, lower: NDArray, upper: NDArray, periodic: NDArray, counts: tuple[int, ...]) -> None:
        self.periodic, self.counts, self.size = periodic, counts, math.prod(counts)
        self.extent = upper - lower
        self.steps = self.extent / counts
        self.origin = lower + np.where(periodic, 0, self.steps / 2)
        self.line = _padded(counts[-1])
        self.columns = _padded(math.prod(counts[1:-1]) * self.line)

    def zeros(self, count: int, kind: type = complex) -> NDArray:
        return np.zeros((count, self.counts[0], self.columns), kind)

    def shaped(self, array: NDArray) -> NDArray:
        """A view in which the columns are unfolded into the axes after x."""
        middle = self.counts[1:-1]
        lines = array[..., : math.prod(middle) * self.line].reshape(*array.shape[:-1], *middle, self.line)
        return lines[..., : self.counts[-1]]

    def widened(self, rim: int | tuple[int, int]) -> list[NDArray]:
        """The indices along each axis with a ``rim`` of images, periodic or mirrored in a wall."""
        return [
            np.pad(np.arange(count), rim, "wrap" if periodic else "symmetric")
            for count, periodic in zip(self.counts, self.periodic, strict=True)
        ]

    def described(self) -> tuple[NDArray, NDArray, NDArray, NDArray]:
        """For kernels: the counts, the strides of the amplitudes and of each axis, periodicity, and steps."""
        strides = [self.counts[0] * self.columns, self.columns, *[self.line] * (len(self.counts) - 2), 1]
        return np.array(self.counts), np.array(strides), self.periodic.astype(np.int64), self.steps

    def row_blocks(self, count: int) -> list[slice]:
        """For arrays of ``count`` amplitudes."""
        rows, size = self.counts[0], max(1, BLOCK // (count * self.columns))
        return [slice(first, min(first + size, rows)) for first in range(0, rows, size)]

    def points(self) -> Iterator[tuple[slice, NDArray]]:
        """Some rows at a time, with their positions [axis, …]."""
        x, *others = (self.origin[d] + self.steps[d] * np.arange(n) for d, n in enumerate(self.counts))
        for rows in self.row_blocks(1):
            yield rows, np.array(np.meshgrid(x[rows], *others, indexing="ij"))
