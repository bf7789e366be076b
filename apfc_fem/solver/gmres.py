"""GMRES in single precision.

A Newton correction needs three digits, and the time of an iteration goes into moving numbers, so half
the bytes are half the time. PETSc is built for one precision, which is why this is not its GMRES.
"""

import functools
import math
from collections.abc import Callable
from pathlib import Path

import numpy as np
from mpi4py import MPI
from numpy.typing import NDArray
from scipy.linalg import solve_triangular

from apfc_fem.mesh.halo import Ghosted
from apfc_fem.native.compiler import Library, source
from apfc_fem.parallel import largest
from apfc_fem.solver.krylov import SolveFailed
from apfc_fem.solver.petsc_options import MOST_ITERATIONS, RESTART, RTOL


@functools.cache
def gmres_kernel(fields: int) -> Library:
    return Library(source(Path(__file__).with_name("kernels") / "gmres.c", np.float32, fields=fields))


class Gmres:
    """Preconditioned on the left, in the norm in which each field has its weight. Collective.

    ``operator()`` takes ``x`` to ``y``, and ``preconditioner(out)`` takes ``y`` to ``out``.
    """

    def __init__(
        self,
        comm: MPI.Intracomm,
        x: Ghosted,
        y: Ghosted,
        operator: Callable[[], None],
        preconditioner: Callable[[NDArray], None],
        weights: NDArray,
        floor: float,
    ) -> None:
        self._comm, self._x, self._y, self._floor = comm, x.owned, y.owned, floor
        self._operator, self._preconditioner = operator, preconditioner
        # Only the vectors that a solve reaches take up memory.
        self._basis = np.empty((RESTART + 1, *x.owned.shape), np.float32)
        self._numbers, self._square = np.zeros(RESTART + 1), np.zeros(1)
        kernel = gmres_kernel(len(weights))
        shared = x.owned.size, self._basis, np.resize(weights, int(kernel.chunk())).astype(np.float32)
        self._project = kernel.project.bind(*shared, self._numbers)
        self._combine = kernel.combine.bind(*shared, self._numbers, x.owned)
        self.iterations = 0

    def close(self) -> None:
        del self._basis, self._project, self._combine

    def solve(self, b: NDArray, factor: float, rtol: float = RTOL) -> NDArray:
        """The solution times ``factor``."""
        self.iterations, size = 0, largest(self._comm, b)
        if not math.isfinite(size):
            raise SolveFailed("the residual is not finite")
        if size == 0:
            return np.zeros_like(b)
        np.divide(b, size, out=self._y, casting="same_kind")
        first = self._start()
        goal, solution = max(rtol * first, self._floor / size), None
        while True:
            converged = self._cycle(first, goal)
            if solution is not None:
                self._x += solution
            if converged:
                return np.multiply(self._x, factor * size, dtype=float)
            if self.iterations >= MOST_ITERATIONS:
                raise SolveFailed(f"the linear solver did not converge in {self.iterations} iterations")
            solution = self._x.copy()
            self._operator()
            self._y[:] = b / size - self._y
            first = self._start()

    def _start(self) -> float:
        """Make the first vector of the basis from the residual in y, and return its length."""
        self._preconditioner(self._basis[0])
        self._project(0)
        self._numbers[0] = 1
        return self._length(0)

    def _length(self, k: int) -> float:
        self._square[0] = self._combine(k)
        self._comm.Allreduce(MPI.IN_PLACE, self._square)
        if not math.isfinite(self._square[0]):
            raise SolveFailed("the linear solver met a number that is not finite")
        return math.sqrt(self._square[0])

    def _cycle(self, first: float, goal: float) -> bool:
        """Leave the best correction in x. The basis is not normalised, which would cost a pass over it."""
        numbers, lengths, triangle = self._numbers, np.full(RESTART + 1, first), np.zeros((RESTART, RESTART))
        rotations: list[tuple[float, float]] = []
        right, k = [first], 0
        while abs(right[-1]) > goal and k < RESTART:
            k += 1
            self._operator()
            self._preconditioner(self._basis[k])
            self._project(k)
            self._comm.Allreduce(MPI.IN_PLACE, numbers[:k])
            column = numbers[:k] / (lengths[:k] * lengths[k - 1])
            numbers[:k], numbers[k] = -column / lengths[:k], 1 / lengths[k - 1]
            lengths[k] = below = self._length(k)
            entries = column.tolist()
            for i, (c, s) in enumerate(rotations):
                entries[i], entries[i + 1] = (
                    c * entries[i] + s * entries[i + 1],
                    c * entries[i + 1] - s * entries[i],
                )
            pivot = math.hypot(entries[-1], below)
            if pivot == 0:
                raise SolveFailed("the linear system is singular")
            rotations.append((entries[-1] / pivot, below / pivot))
            triangle[: k - 1, k - 1], triangle[k - 1, k - 1] = entries[:-1], pivot
            right[-1:] = rotations[-1][0] * right[-1], -rotations[-1][1] * right[-1]
        self.iterations += k
        numbers[:k], numbers[k] = (
            solve_triangular(triangle[:k, :k], right[:k], check_finite=False) / lengths[:k],
            0,
        )
        self._combine(k)
        return abs(right[-1]) <= goal
