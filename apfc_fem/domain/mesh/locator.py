"""Finding the cell that a point lies in.

DOLFINx's tree lists every cell whose box holds a point. This one stops at the first cell that does.
"""

from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from apfc_fem.domain.mesh.tree import Tree

# Points count as one if they are this close, in units of the largest coordinate.
COINCIDENT = 1e-12
# A point is in a cell if no barycentric coordinate is below minus this.
INSIDE = 1e-8


class Locator:
    """Searches the cells with these ``corners``. It is not collective."""

    def __init__(self, corners: NDArray) -> None:
        padding = COINCIDENT * float(max(corners.max(initial=0.0), -corners.min(initial=0.0)))
        tree = Tree(Path(__file__).with_suffix(".c"), corners, padding)
        self._search = tree.kernel.search.bind(*tree.arguments, INSIDE)

    def locate(self, points: NDArray) -> tuple[NDArray, NDArray, NDArray]:
        """Which of the points lie in a cell, one such cell, and their reference coordinates in it."""
        counts, cells, references = self._found(points, 1)
        inside = np.flatnonzero(counts)
        return inside, cells[inside], references[inside]

    def covered_twice(self, points: NDArray) -> NDArray:
        """Marks the points that lie in several cells."""
        return self._found(points, 2)[0] > 1

    def _found(self, points: NDArray, enough: int) -> tuple[NDArray, NDArray, NDArray]:
        found = np.empty(len(points), np.int64), np.empty(len(points), np.int64), np.empty(points.shape)
        self._search(enough, len(points), np.ascontiguousarray(points, dtype=float), *found)
        return found
