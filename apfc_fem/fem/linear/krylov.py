"""PETSc's Krylov methods, driven by functions on arrays of nodal values."""

import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from mpi4py import MPI
from numpy.typing import NDArray
from petsc4py import PETSc

from apfc_fem.fem.linear.petsc_options import RTOL, prefixed

Action = Callable[[NDArray], NDArray]

_REASONS = {value: name for name, value in vars(PETSc.KSP.ConvergedReason).items() if name.isupper()}
_MEASURED = PETSc.KSP.ConvergedReason.CONVERGED_RTOL, PETSc.KSP.ConvergedReason.CONVERGED_ATOL


class SolveFailed(Exception):
    """A linear solve that gave no answer, on all ranks alike. A smaller step may cure it."""


def check_convergence(ksp: PETSc.KSP, distrust: bool = False) -> None:
    """With ``distrust``, half of the digits that PETSc claims must show in the true residual. Collective.

    An unstable preconditioner on the left lets GMRES converge at once, to a wrong answer.
    """
    reason = ksp.getConvergedReason()
    doubted = distrust and reason == PETSc.KSP.ConvergedReason.CONVERGED_RTOL
    if reason in _MEASURED and not doubted:
        return
    stopped = f"the linear solver stopped with {_REASONS.get(reason, reason)}"
    if reason <= 0:
        raise SolveFailed(stopped)
    # Other reasons say nothing of the answer: preonly succeeds with any preconditioner, and with NaN.
    b = ksp.getRhs()
    residual = b.duplicate()
    ksp.getOperators()[0].mult(ksp.getSolution(), residual)
    residual.axpy(-1.0, b)
    left, given = residual.norm(), b.norm()
    residual.destroy()
    if not math.isfinite(left):
        raise SolveFailed("the linear solver met a number that is not finite")
    if left > max(RTOL * given, ksp.rtol ** (0.5 if doubted else 1) * given, ksp.atol):
        raise SolveFailed(f"{stopped} and a residual of {left:.2g}, from {given:.2g} (check solver.petsc)")


class _Shell:
    """The context of a PETSc matrix or preconditioner of type ``python``."""

    def __init__(self, action: Action, width: int) -> None:
        self._action, self._width = action, width

    def mult(self, _: Any, x: PETSc.Vec, y: PETSc.Vec) -> None:
        y.array_w.reshape(-1, self._width)[:] = self._action(x.array_r.reshape(-1, self._width))

    apply = mult


class Krylov:
    """Solves ``operator(x) = b`` for arrays of the given ``shape``. All methods are collective.

    PETSc sees each column of x times its weight.
    """

    def __init__(
        self,
        comm: MPI.Intracomm,
        shape: tuple[int, int],
        operator: Action,
        preconditioner: Action,
        options: Mapping[str, Any],
        weights: NDArray | None = None,
    ) -> None:
        self._weights = own = np.array(1.0 if weights is None else weights)
        size = (shape[0] * shape[1], PETSc.DECIDE)
        shell = _Shell(operator if weights is None else lambda x: operator(x / own), shape[1])
        self._matrix = PETSc.Mat().createPython((size, size), shell, comm)
        self._matrix.setUp()
        self._x, self._b = self._matrix.createVecs()
        self.ksp = PETSc.KSP().create(comm)
        self.ksp.setOperators(self._matrix)
        self.ksp.pc.setType("python")
        weighted = preconditioner if weights is None else lambda rows: preconditioner(rows) * own
        self.ksp.pc.setPythonContext(_Shell(weighted, shape[1]))
        with prefixed(options) as prefix:
            self.ksp.setOptionsPrefix(prefix)
            self.ksp.setFromOptions()
            self.ksp.setUp()

    def reweigh(self, weights: NDArray) -> None:
        self._weights[:] = weights

    def solve(self, b: NDArray, factor: float) -> NDArray:
        """The solution times ``factor``."""
        self._b.array_w[:] = b.ravel()
        self.ksp.solve(self._b, self._x)
        check_convergence(self.ksp)
        return self._x.array_r.reshape(b.shape) * (factor / self._weights)

    @property
    def iterations(self) -> int:
        return self.ksp.getIterationNumber()

    def close(self) -> None:
        for part in (self.ksp, self._matrix, self._x, self._b):
            part.destroy()
