"""Groups of the base mesh on any mesh that is refined from it.

They are found by position: each cell lies in one base cell, and a facet belongs to a base facet if
its corners lie on it. So nothing need be carried through refinement and rebalancing.
"""

from functools import cached_property

import numpy as np
from dolfinx.mesh import Mesh, MeshTags, meshtags
from numpy.typing import NDArray

from apfc_fem.core.errors import RunError
from apfc_fem.domain.mesh import cells
from apfc_fem.domain.mesh.base import BaseMesh, facet_corners
from apfc_fem.domain.mesh.locator import INSIDE, Locator


class BaseMeshTags:
    """Only ``tags`` is collective."""

    def __init__(self, base: BaseMesh) -> None:
        self.base = base

    @cached_property
    def _locator(self) -> Locator:
        return Locator(self.base.points[self.base.cells])

    def cells_at(self, points: NDArray) -> NDArray:
        """The base cell that each point lies in, or −1."""
        found = np.full(len(points), -1)
        point, cell, _ = self._locator.locate(points)
        found[point] = cell
        return found

    def tags(self, mesh: Mesh, name: str) -> MeshTags:
        """The group ``name`` on ``mesh``, with the value 1."""
        dim = mesh.topology.dim
        (mask,) = self.inherit(cells.cell_corners(mesh), [self.base.group(name)])
        if mask.ndim == 1:
            return meshtags(mesh, dim, np.flatnonzero(mask), 1)
        mesh.topology.create_connectivity(dim - 1, dim)
        facets = mesh.topology.connectivity(dim, dim - 1).array.reshape(mask.shape)
        return meshtags(mesh, dim - 1, np.unique(facets[mask]), 1)

    def inherit(self, corners: NDArray, masks: list[NDArray]) -> list[NDArray]:
        """Each mask of base cells or base facets, for the refined cells with these ``corners``."""
        parent = self.cells_at(corners.mean(axis=1))
        if (parent < 0).any():
            raise RunError("a cell lies outside the base mesh")
        big = self.base.points[self.base.cells[parent]]
        reference = (corners - big[:, :1]) @ cells.reference_maps(big)
        on_facet = (
            np.abs(np.concatenate([1 - reference.sum(axis=2, keepdims=True), reference], axis=2)) < INSIDE
        )
        within = on_facet[:, facet_corners(corners.shape[2])].all(axis=2)  # [cell, its facet, base facet]
        return [
            mask[parent] if mask.ndim == 1 else (within & mask[parent][:, None]).any(axis=2) for mask in masks
        ]
