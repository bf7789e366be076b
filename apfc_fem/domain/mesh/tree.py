"""A tree of boxes, for kernels that search it in ways of their own."""

import functools
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from apfc_fem.codegen.compiler import Library, source

# The most items in a leaf. Testing one costs about as much as descending two levels.
LEAF = 6


@functools.cache
def _kernel(path: Path, points: int, dimension: int) -> Library:
    return Library(source(path, float, Path(__file__).with_suffix(".h"), points=points, dimension=dimension))


class Tree:
    """Around ``items``, indexed [item, its point, axis], for the ``kernel`` in the C file at ``path``.

    The ``arguments`` are those that ``TREE`` stands for in it.
    """

    def __init__(self, path: Path, items: NDArray, padding: float = 0.0) -> None:
        items, (count, points, dim) = np.ascontiguousarray(items, dtype=float), items.shape
        self.kernel, self.leaves = _kernel(path, points, dim), 1 << (count // LEAF).bit_length()
        starts = (np.arange(self.leaves + 1) * count // self.leaves).astype(np.int32)
        self.arguments = (
            items,
            self.leaves,
            starts,
            np.empty(count, np.int32),
            np.empty((2 * self.leaves, 2, dim)),
        )
        self.kernel.build(*self.arguments, padding, np.empty((count, 4), np.float32))
