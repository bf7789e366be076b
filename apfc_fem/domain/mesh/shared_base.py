"""The base mesh as the ranks share it, and its groups on any mesh that is refined from it.

Groups are found by position, so nothing need be carried through refinement and rebalancing.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple, Self

import numpy as np
from dolfinx.mesh import Mesh, MeshTags, meshtags
from mpi4py import MPI
from numpy.typing import NDArray

from apfc_fem.core.errors import InputError, RunError, choices
from apfc_fem.domain.mesh import cells
from apfc_fem.domain.mesh.base import SIDES, BaseMesh, bricks, facet_corners, grid_points
from apfc_fem.domain.mesh.blocks import Blocks, compact_groups
from apfc_fem.domain.mesh.locator import INSIDE, Locator
from apfc_fem.domain.mesh.partition import balanced_mesh, distribute


class Facets(NamedTuple):
    """Those of a group that are in none of the ``others``. None stands for the whole boundary."""

    group: str | None
    others: tuple[str | None, ...] = ()


class Base(ABC):
    """Only ``mesh`` and ``tags`` are collective.

    Attributes:
        names: Of its groups, and of the sides of the bounding box.
    """

    names: Sequence[str]

    @abstractmethod
    def mesh(self, comm: MPI.Intracomm) -> Mesh: ...

    @abstractmethod
    def marks(self, corners: NDArray, names: Sequence[str | None]) -> list[NDArray]:
        """For refined cells, the mask of each group, as in ``BaseMesh``, with None for the boundary."""

    def facet_marks(self, corners: NDArray, parts: Sequence[Facets]) -> list[NDArray]:
        names = [*{name: None for part in parts for name in (part.group, *part.others)}]
        marks = dict(zip(names, self.marks(corners, names), strict=True))
        return [marks[part.group] & ~np.any([marks[name] for name in part.others], axis=0) for part in parts]

    def tags(self, mesh: Mesh, name: str) -> MeshTags:
        """The group ``name`` on ``mesh``, with the value 1."""
        if name not in self.names:
            raise InputError(f"there is no group {name!r}; {choices(name, self.names)}")
        dim, (mask,) = mesh.topology.dim, self.marks(cells.cell_corners(mesh), [name])
        if mask.ndim == 1:
            return meshtags(mesh, dim, np.flatnonzero(mask), 1)
        mesh.topology.create_connectivity(dim - 1, dim)
        facets = mesh.topology.connectivity(dim, dim - 1).array.reshape(mask.shape)
        return meshtags(mesh, dim - 1, np.unique(facets[mask]), 1)


class BoxBase(Base):
    """Bricks that meet at these ``ticks`` along each axis. Each rank makes only its own."""

    def __init__(self, ticks: Sequence[NDArray]) -> None:
        self._ticks, self.names = ticks, SIDES[: 2 * len(ticks)]

    @classmethod
    def of_points(cls, comm: MPI.Intracomm, points: NDArray) -> Self:
        """From this rank's share of them. Collective."""
        return cls([np.unique(np.concatenate(comm.allgather(np.unique(along)))) for along in points.T])

    def share(self, comm: MPI.Intracomm) -> tuple[NDArray, NDArray]:
        """This rank's stretch of the points, and of the cells."""
        counts = np.array([*map(len, self._ticks)])
        points, own = (
            np.arange(total * comm.rank // comm.size, total * (comm.rank + 1) // comm.size)
            for total in (int(counts.prod()), int((counts - 1).prod()))
        )
        return grid_points(self._ticks, points), bricks(self._ticks, own)

    def mesh(self, comm: MPI.Intracomm) -> Mesh:
        points, own = self.share(comm)
        return balanced_mesh(comm, own, points, grid_points(self._ticks, own).mean(axis=1))

    def marks(self, corners: NDArray, names: Sequence[str | None]) -> list[NDArray]:
        """A midpoint on a side has its coordinate bit for bit."""
        on_sides = [corners[..., axis] == it[end] for axis, it in enumerate(self._ticks) for end in (0, -1)]
        sides = np.array(on_sides)[:, :, facet_corners(len(self._ticks))].all(axis=3)
        return [sides.any(axis=0) if name is None else sides[SIDES.index(name)] for name in names]


class Piece(NamedTuple):
    """Some cells of a user's mesh, with the masks of its groups."""

    corners: NDArray
    masks: dict[str | None, NDArray]
    locator: Locator

    @classmethod
    def of(cls, data: tuple[NDArray, dict[str | None, NDArray]]) -> Self:
        return cls(*data, Locator(data[0]))


class GivenBase(Base):
    """A user's mesh. Rank 0 has read it ``whole``, and the others fetch the blocks that they need.

    Attributes:
        vertices: Their number.
        figures: A few that tell it from other meshes, whatever the order of its cells.
    """

    def __init__(self, comm: MPI.Intracomm, whole: BaseMesh | None) -> None:
        self.whole, masks, summary = whole, dict[str | None, NDArray](), None
        if whole:
            names = [*dict.fromkeys([*whole.groups, *SIDES[: 2 * whole.points.shape[1]]])]
            masks = {None: whole.sharing == 1, **{name: whole.group(name) for name in names}}
            lower = whole.points.min(axis=0)
            corners = whole.points[whole.cells] - lower
            figures = [len(corners), *lower, *cells.volumes(corners) @ corners.mean(axis=1)]
            shapes = {name: mask.shape[1:] for name, mask in masks.items()}
            summary = names, shapes, len(whole.points), len(lower), figures
        self.names, self._shapes, self.vertices, self._dimension, self.figures = comm.bcast(summary)
        self._blocks = Blocks(comm, _pieces(whole, masks) if whole else (), Piece.of)

    def mesh(self, comm: MPI.Intracomm) -> Mesh:
        dim = self._dimension
        return distribute(comm, self.whole or BaseMesh(np.empty((0, dim)), np.empty((0, dim + 1), np.int64)))

    def contains(self, points: NDArray) -> NDArray:
        missing = np.ones(len(points), dtype=bool)
        for piece, rows in self._blocks.around(points, missing):
            missing[rows[piece.locator.locate(points[rows])[0]]] = False
        return ~missing

    def marks(self, corners: NDArray, names: Sequence[str | None]) -> list[NDArray]:
        """Each cell lies in one base cell, and a facet belongs to a base facet if its corners lie on it."""
        centers, missing = corners.mean(axis=1), np.ones(len(corners), dtype=bool)
        found = [np.zeros((len(corners), *self._shapes[name]), dtype=bool) for name in names]
        for piece, rows in self._blocks.around(centers, missing):
            inside, parent, _ = piece.locator.locate(centers[rows])
            rows, big = rows[inside], piece.corners[parent]
            reference = (corners[rows] - big[:, :1]) @ cells.reference_maps(big)
            on_facet = (
                np.abs(np.concatenate([1 - reference.sum(axis=2, keepdims=True), reference], 2)) < INSIDE
            )
            within = on_facet[:, facet_corners(self._dimension)].all(axis=2)  # [cell, its facet, base facet]
            for marks, name in zip(found, names, strict=True):
                mask = piece.masks[name][parent]
                marks[rows] = mask if mask.ndim == 1 else (within & mask[:, None]).any(axis=2)
            missing[rows] = False
        if missing.any():
            raise RunError("a cell lies outside the base mesh")
        return found


def _pieces(whole: BaseMesh, masks: dict[str | None, NDArray]) -> Iterator[tuple[NDArray, Any]]:
    for some in compact_groups(whole.points[whole.cells].mean(axis=1)):
        corners = whole.points[whole.cells[some]]
        yield (
            corners.reshape(-1, corners.shape[2]),
            (corners, {name: mask[some] for name, mask in masks.items()}),
        )
