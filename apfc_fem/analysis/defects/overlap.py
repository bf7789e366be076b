"""Points that the ranks share among them, such as the zeros in their cells."""

from collections.abc import Sequence

import numpy as np
from mpi4py import MPI
from numpy.typing import NDArray

from apfc_fem.analysis.torus import Torus
from apfc_fem.core.parallel import bounding_boxes, exchange


class Overlap:
    """This rank's ``points``, and then all of the others' that are within ``reach`` of them. Collective."""

    def __init__(self, comm: MPI.Intracomm, torus: Torus, points: NDArray, reach: float) -> None:
        self._comm, self.owned, self._sent = comm, len(points), [np.empty(0, int)] * comm.size
        boxes = bounding_boxes(comm, points) if comm.size > 1 and comm.allreduce(len(points)) else []
        filled = [rank for rank, (lower, upper) in enumerate(boxes) if (lower <= upper).all()]

        def near(rank: int, places: NDArray, margin: NDArray | float) -> NDArray:
            lower, upper = boxes[rank]
            gaps = np.abs(torus.shortest(places - (lower + upper) / 2)) - (upper - lower) / 2
            return (gaps <= margin).all(axis=-1)

        for rank in filled if len(points) else ():
            lower, upper = boxes[comm.rank]
            if rank != comm.rank and near(rank, (lower + upper) / 2, reach + (upper - lower) / 2):
                self._sent[rank] = np.flatnonzero(near(rank, points, reach))
        self.points = self.extended(points)

    def extended(self, values: NDArray) -> NDArray:
        """From a row for each of this rank's points."""
        if self._comm.size == 1:
            return values
        return np.concatenate([values, *exchange(self._comm, [values[rows] for rows in self._sent])])


def gathered(comm: MPI.Intracomm, columns: Sequence[NDArray]) -> list[NDArray]:
    """The rows of all ranks, on every rank. Collective."""
    return [np.concatenate(parts) for parts in zip(*comm.allgather(columns), strict=True)]


def summed(comm: MPI.Intracomm, values: NDArray) -> NDArray:
    """Over the ranks, in place. Collective."""
    comm.Allreduce(MPI.IN_PLACE, values)
    return values
