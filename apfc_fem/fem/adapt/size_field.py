"""A size field that belongs to no mesh: a cloud of balls, each with the cell size wanted inside it."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Self

import numpy as np
from mpi4py import MPI
from numpy.typing import NDArray

from apfc_fem.core.parallel import bounding_boxes, exchange
from apfc_fem.domain.mesh.periodicity import Periodicity
from apfc_fem.domain.mesh.tree import Tree

# Sizes are rounded to steps of this factor, which is half the step of one bisection in 2D.
SIZE_STEP = 2**0.25


@dataclass(frozen=True)
class SizeField:
    """This rank's share of the balls: a row (centre…, radius, size) for each."""

    balls: NDArray

    @classmethod
    def of(cls, centers: NDArray, radii: NDArray, sizes: NDArray) -> Self:
        return cls(np.column_stack([centers, radii, sizes]))

    @classmethod
    def empty(cls, dimension: int) -> Self:
        return cls(np.empty((0, dimension + 2)))

    @classmethod
    def union(cls, fields: Sequence[Self]) -> Self:
        return cls(np.concatenate([field.balls for field in fields]))

    def repeated(self, periodicity: Periodicity) -> Self:
        """With each ball moved into the box, and again beyond each periodic face that it comes near."""
        balls = np.column_stack([periodicity.wrap(self.balls[:, :-2]), self.balls[:, -2:]])
        for axis in np.flatnonzero(periodicity.axes):
            low, high = periodicity.lower[axis], periodicity.upper[axis]
            period = (high - low) * np.eye(balls.shape[1])[axis]
            place, reach = balls[:, axis], 2 * balls[:, -2]
            balls = np.concatenate(
                [balls, balls[place - reach < low] + period, balls[place + reach > high] - period]
            )
        return type(self)(balls)

    def near(self, comm: MPI.Intracomm, points: NDArray) -> Self:
        """The balls of all ranks that reach into the box around this rank's ``points``. Collective."""
        centers, radii = self.balls[:, :-2], self.balls[:, -2:-1]
        parcels = [
            self.balls[((centers + radii >= lower) & (centers - radii <= upper)).all(axis=1)]
            for lower, upper in bounding_boxes(comm, points)
        ]
        return type(self)(np.concatenate(exchange(comm, parcels)))


class SizeSearch:
    """Finds the balls of a ``field`` near a place. Their sizes are rounded to steps above the ``finest``."""

    def __init__(self, field: SizeField, finest: float) -> None:
        centers, radii = field.balls[:, :-2], field.balls[:, -2:-1]
        sizes = finest * SIZE_STEP ** np.rint(np.log(field.balls[:, -1] / finest) / np.log(SIZE_STEP))
        tree = Tree(Path(__file__).with_suffix(".c"), np.stack([centers - radii, centers + radii], axis=1))
        arguments = *tree.arguments, sizes, np.empty(2 * tree.leaves)
        tree.kernel.fill(*arguments)
        self._lower = tree.kernel.lower.bind(*arguments)

    def least(self, places: NDArray, reach: NDArray, sizes: NDArray) -> NDArray:
        """The ``sizes`` of these places, or that of a ball within ``reach`` of one, if it is less."""
        found = np.array(sizes, dtype=float)
        self._lower(len(found), np.ascontiguousarray(places), np.ascontiguousarray(reach), found)
        return found
