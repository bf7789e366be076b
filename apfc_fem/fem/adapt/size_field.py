"""A size field that belongs to no mesh: a cloud of balls, each with the cell size wanted inside it."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
from mpi4py import MPI
from numpy.typing import NDArray
from scipy.spatial import KDTree

from apfc_fem.core.parallel import bounding_boxes, exchange
from apfc_fem.domain.mesh.periodicity import Periodicity

# Sizes are sorted into classes this far apart, which is half the step of one bisection in 2D.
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

    def classes(self, finest: float) -> Iterator[tuple[float, KDTree, NDArray]]:
        """The size, the centres and the radii of each class of like balls, finest first."""
        level = np.rint(np.log(self.balls[:, -1] / finest) / np.log(SIZE_STEP)).astype(int)
        label = 1000 * level + np.rint(np.log2(self.balls[:, -2] / finest)).astype(int)
        for value in np.unique(label):
            members = np.flatnonzero(label == value)
            tree = KDTree(self.balls[members, :-2], balanced_tree=False)
            yield finest * SIZE_STEP ** level[members[0]], tree, self.balls[members, -2]
