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

from apfc_fem.codegen.compiler import Library, source, widest_register
from apfc_fem.core.parallel import norm
from apfc_fem.domain.mesh.halo import Ghosted
from apfc_fem.fem.linear.krylov import SolveFailed
from apfc_fem.fem.linear.petsc_options import MOST_ITERATIONS, RESTART, RTOL


@functools.cache
def gmres_kernel(fields: int) -> Library:
    return Library(
        source(Path(__file__).with_suffix(".c"), np.float32, register=widest_register(), fields=fields)
    )


class Gmres:
    """Preconditioned on the left, in the norm in which each field has its weight. Collective.

    ``operator()`` takes ``x`` to ``y``, and ``preconditioner(out)`` takes ``y`` to ``out``.

    Attributes:
        initial: The norm of the preconditioned residual that the last solve's tolerance was relative to.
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
        self._weights = np.resize(weights, int(kernel.chunk())).astype(np.float32)
        shared = x.owned.size, self._basis, self._weights
        self._project = kernel.project.bind(*shared, self._numbers)
        self._combine = kernel.combine.bind(*shared, self._numbers, x.owned)
        self.iterations, self.initial = 0, 0.0

    def reweigh(self, weights: NDArray) -> None:
        self._weights[:] = np.resize(weights, len(self._weights))

    def close(self) -> None:
        del self._basis, self._project, self._combine

    def solve(self, b: NDArray, factor: float, rtol: float = RTOL, removed: float = 0.0) -> NDArray:
        """The solution times ``factor``. A guess may have ``removed`` a residual of this norm."""
        self.iterations, size = 0, norm(self._comm, b)
        if not math.isfinite(size):
            raise SolveFailed("the residual is not finite")
        if size == 0:
            return np.zeros_like(b)
        np.multiply(b, 1 / size, out=self._y, casting="same_kind")
        (length,) = self._enter([])
        self.initial = math.hypot(length * size, removed)
        goal, solution = max(rtol * self.initial, self._floor) / size, None
        while True:
            converged = self._cycle(length, goal)
            if solution is not None:
                self._x += solution
            if converged:
                return np.multiply(self._x, factor * size, dtype=float)
            if self.iterations >= MOST_ITERATIONS:
                raise SolveFailed(f"the linear solver did not converge in {self.iterations} iterations")
            solution = self._x.copy()
            self._operator()
            self._y[:] = b / size - self._y
            (length,) = self._enter([])

    def _enter(self, lengths: list[float], divisor: float = 1.0) -> list[float]:
        """Precondition y, divide it, and add its new part to the basis, whose vectors have these ``lengths``.

        That part is also left in x. Returns the components along all vectors, the new one last.
        """
        k, numbers = len(lengths), self._numbers
        self._preconditioner(self._basis[k])
        self._project(k)
        self._comm.Allreduce(MPI.IN_PLACE, numbers[:k])
        along = numbers[:k] / divisor / (known := np.array(lengths))
        numbers[:k], numbers[k] = -along / known, 1 / divisor
        self._square[0] = self._combine(k)
        self._comm.Allreduce(MPI.IN_PLACE, self._square)
        if not math.isfinite(self._square[0]):
            raise SolveFailed("the linear solver met a number that is not finite")
        return [*along.tolist(), math.sqrt(self._square[0])]

    def _cycle(self, length: float, goal: float) -> bool:
        """Leave the best correction in x, from a residual of this ``length`` that starts the basis.

        The basis is not normalised, which would cost a pass over it.
        """
        k, triangle, lengths, right = 0, np.zeros((RESTART, RESTART)), [length], [length]
        rotations: list[tuple[float, float]] = []
        while abs(right[-1]) > goal and k < RESTART:
            self._operator()
            *entries, below = self._enter(lengths, lengths[-1])
            for i, (c, s) in enumerate(rotations):
                entries[i], entries[i + 1] = (
                    c * entries[i] + s * entries[i + 1],
                    c * entries[i + 1] - s * entries[i],
                )
            pivot = math.hypot(entries[-1], below)
            if pivot == 0:
                raise SolveFailed("the linear system is singular")
            lengths.append(below)
            rotations.append((entries[-1] / pivot, below / pivot))
            triangle[:k, k], triangle[k, k] = entries[:-1], pivot
            right[-1:] = rotations[-1][0] * right[-1], -rotations[-1][1] * right[-1]
            k, self.iterations = k + 1, self.iterations + 1
        shares = np.linalg.solve(triangle[:k, :k], right[:k])
        self._numbers[:k], self._numbers[k] = shares / lengths[:k], 0
        self._combine(k)
        return abs(right[-1]) <= goal
