"""Finding the cell that a point lies in."""

import numpy as np
from dolfinx import geometry
from dolfinx.mesh import Mesh
from numpy.typing import NDArray

from apfc_fem.domain.mesh import cells

# Points count as one if they are this close, in units of the largest coordinate.
COINCIDENT = 1e-12
# A point is in a cell if no barycentric coordinate is below minus this.
INSIDE = 1e-8


class Locator:
    """Searches this rank's cells. It is not collective."""

    def __init__(self, mesh: Mesh) -> None:
        self.mesh = mesh
        corners = cells.cell_corners(mesh)
        self._origins, self._maps = corners[:, 0].copy(), cells.reference_maps(corners)
        self._tree = geometry.bb_tree(mesh, mesh.topology.dim, padding=COINCIDENT * np.abs(corners).max())

    def locate(self, points: NDArray) -> tuple[NDArray, NDArray, NDArray]:
        """Which of the points lie in a cell, one such cell, and their reference coordinates in it."""
        point, cell, reference = self.matches(points)
        first = np.unique(point, return_index=True)[1]
        return point[first], cell[first], reference[first]

    def matches(self, points: NDArray) -> tuple[NDArray, NDArray, NDArray]:
        """The same, with every cell that a point lies in."""
        candidates = geometry.compute_collisions_points(
            self._tree, np.pad(np.ascontiguousarray(points), ((0, 0), (0, 3 - points.shape[1])))
        )
        point, cell = np.repeat(np.arange(len(points)), np.diff(candidates.offsets)), candidates.array
        reference = np.einsum("pd,pdr->pr", points[point] - self._origins[cell], self._maps[cell])
        inside = np.flatnonzero((reference.min(axis=1) >= -INSIDE) & (reference.sum(axis=1) <= 1 + INSIDE))
        return point[inside], cell[inside], reference[inside]
