"""Periodic boundaries, which DOLFINx lacks: opposite faces are meshed alike, and share their nodes.

Matching points have the same coordinates along a face bit for bit. The base mesh is made so, and the
midpoint of two equal pairs is equal again. So matching is exact, and needs no tolerance.
"""

from dataclasses import dataclass, replace

import numpy as np
from dolfinx.common import IndexMap
from mpi4py import MPI
from numpy.typing import NDArray
from scipy.spatial import KDTree

from apfc_fem.core.errors import InputError, RunError
from apfc_fem.core.parallel import exchange
from apfc_fem.domain.mesh.base import BaseMesh, row_keys
from apfc_fem.domain.mesh.halo import Halo
from apfc_fem.initial.context import AXES

# Nodes of a user's mesh are images of one another if they are this close, in units of its size.
MATCHING = 1e-6
# MPI's tag for setting up an index map.
TAG = 1207


@dataclass(frozen=True, eq=False)
class Periodicity:
    """The bounding box, and a mask of the axes along which the domain repeats.

    It is ``closed`` if it is known to have no other boundary: a user's mesh may have holes.
    """

    lower: NDArray
    upper: NDArray
    axes: NDArray
    closed: bool = False

    def __bool__(self) -> bool:
        return bool(self.axes.any())

    def wrap(self, points: NDArray) -> NDArray:
        """The image of each row in the box."""
        outside = self.axes & ((points < self.lower) | (points > self.upper))
        return np.where(outside, self.lower + (points - self.lower) % (self.upper - self.lower), points)

    def is_image(self, points: NDArray) -> NDArray:
        """Whether each row lies on an upper periodic face."""
        return (self.axes & (points == self.upper)).any(axis=1)

    def match(self, mesh: BaseMesh) -> BaseMesh:
        """The mesh with its opposite faces exactly alike. Refuses one in which they aren't nearly so."""
        points, extent = mesh.points.copy(), self.upper - self.lower
        for axis in np.flatnonzero(self.axes).tolist():
            lower, upper = (mesh.facets[mesh.side(axis, end)] for end in (False, True))
            originals, images = np.unique(lower), np.unique(upper)
            points[originals, axis], points[images, axis] = self.lower[axis], self.upper[axis]
            partner = np.full(len(points), -1)
            if len(originals):
                moved = points[images] - extent * (np.arange(len(extent)) == axis)
                distance, nearest = KDTree(points[originals]).query(moved)
                partner[images] = np.where(distance <= MATCHING * extent.max(), originals[nearest], -1)
            wanted, found = np.sort(row_keys(lower)), np.sort(row_keys(np.sort(partner[upper], axis=1)))
            if len(lower) == 0 or not np.array_equal(wanted, found):
                raise InputError(
                    f"{AXES[axis]} can't be periodic: it needs two flat faces across it, meshed "
                    "alike (in gmsh, with Periodic Curve or Periodic Surface)",
                    "boundary",
                )
            points[images] = np.where(np.arange(len(extent)) == axis, points[images], points[partner[images]])
        return replace(mesh, points=points)

    def identify(self, comm: MPI.Intracomm, plain: IndexMap, points: NDArray) -> tuple[IndexMap, NDArray]:
        """Number the nodes or edges at ``points`` so that each on an upper face is its image. Collective.

        Returns the new index map, and the new local index of each old one. Owned ones keep their order.
        """
        image, owned = self.is_image(points), np.arange(len(points)) < plain.size_local
        kept = np.flatnonzero(owned & ~image)
        starts = np.concatenate([[0], np.cumsum(comm.allgather(len(kept)))])
        numbers = np.zeros((plain.size_local, 1))
        numbers[kept, 0] = starts[comm.rank] + np.arange(len(kept))
        numbers = Halo(plain).spread(numbers)[:, 0].astype(np.int64)

        originals = kept[(self.axes & (points[kept] == self.lower)).any(axis=1)]
        asked = np.where(self.axes & (points[image] == self.upper), self.lower, points[image])
        numbers[image] = _look_up(comm, points[originals], numbers[originals], asked)
        if comm.allreduce(bool((numbers < 0).any()), MPI.LOR):
            raise RunError(
                "the periodic faces of the mesh no longer match; use a base mesh with less oblong cells"
            )

        foreign = (numbers < starts[comm.rank]) | (numbers >= starts[comm.rank + 1])
        ghosts, place = np.unique(numbers[foreign], return_inverse=True)
        local = numbers - starts[comm.rank]
        local[foreign] = len(kept) + place
        owners = np.searchsorted(starts, ghosts, side="right") - 1
        return IndexMap(comm, len(kept), ghosts, owners.astype(np.int32), TAG), local.astype(np.int32)


def _look_up(comm: MPI.Intracomm, points: NDArray, numbers: NDArray, asked: NDArray) -> NDArray:
    """The number that any rank holds for each point asked about, or −1. A hash says where they meet."""

    def route(rows: NDArray) -> tuple[NDArray, list[NDArray]]:
        bits = (rows + 0.0).view(np.int64)  # the sum makes −0 into 0
        host = (bits % 1_000_003).sum(axis=1) % comm.size
        return bits, [np.flatnonzero(host == rank) for rank in range(comm.size)]

    bits, parcels = route(points)
    table = np.concatenate(exchange(comm, [np.column_stack([bits, numbers])[which] for which in parcels]))
    table = np.vstack([table, np.full(table.shape[1], -1)])  # sorts last, and equals no point
    table = table[np.argsort(row_keys(table[:, :-1]))]
    keys = row_keys(table[:, :-1])

    def answer(question: NDArray) -> NDArray:
        rows = table[np.searchsorted(keys, row_keys(question))]
        return np.where((rows[:, :-1] == question).all(axis=1), rows[:, -1], -1)

    bits, parcels = route(asked)
    answers = exchange(
        comm, [answer(question) for question in exchange(comm, [bits[which] for which in parcels])]
    )
    found = np.empty(len(asked), dtype=np.int64)
    found[np.concatenate(parcels)] = np.concatenate(answers)
    return found
