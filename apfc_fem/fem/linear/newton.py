"""One Newton iteration, by GMRES on the unassembled Jacobian."""

from collections.abc import Mapping
from functools import partial
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from apfc_fem.fem.assembly.jacobian import Derivative
from apfc_fem.fem.assembly.operator import Equations
from apfc_fem.fem.linear.gmres import Gmres
from apfc_fem.fem.linear.guess import Guess
from apfc_fem.fem.linear.krylov import Krylov
from apfc_fem.fem.linear.petsc_options import RTOL

# Corrections this far below the scale of the problem are round-off.
NEGLIGIBLE = 1e-15
# The relative error left in the slow modes of a rough correction. The preconditioned residual understates
# theirs by the ratio of the local rate to that of the step, so it must fall that much further.
ROUGH = 0.15
# The most of any residual that is left. The predictor amplifies it up to sevenfold in the next step.
ROUGHEST = 0.03


class Newton(Protocol):
    """A way to take one Newton iteration on one mesh. All methods are collective."""

    def correction(self, u: NDArray, rate: NDArray, shift: float, rough: bool = False) -> NDArray:
        """−J⁻¹R at ``u``, where ∂u/∂t is ``rate`` and changes by ``shift`` times the correction.

        It may be ``rough`` if it is itself no larger than the error that a step is allowed.
        """

    @property
    def iterations(self) -> int:
        """How many the last linear solve took."""

    def close(self) -> None:
        """Free what PETSc holds."""


class Preconditioner(Protocol):
    """An approximate inverse of a Jacobian. All methods are collective."""

    def update(self, u: NDArray, shift: float) -> None: ...

    def apply(self, out: NDArray) -> None:
        """To the Jacobian's ``y``."""

    def close(self) -> None: ...


class IterativeNewton:
    """With PETSc ``options``, PETSc solves in double precision. With None, our GMRES does in single."""

    def __init__(
        self,
        operator: Equations,
        jacobian: Derivative,
        preconditioner: Preconditioner,
        options: Mapping[str, Any] | None,
    ) -> None:
        self._operator, self.jacobian, self._preconditioner = operator, jacobian, preconditioner
        space, weights = operator.space, operator.problem.weights
        floor = NEGLIGIBLE * operator.problem.scale * space.node_count**0.5
        self._solver: Gmres | Krylov
        if options is None:
            parts = jacobian.x, jacobian.y, jacobian.multiply, preconditioner.apply
            self._solver = Gmres(space.comm, *parts, weights, floor)
            self._guess = Guess(space.comm, operator.problem, space.owned)
        else:
            self._solver = Krylov(
                space.comm,
                (space.owned, len(weights)),
                jacobian.times,
                partial(_preconditioned, jacobian, preconditioner),
                {"ksp_atol": floor, **options},
                weights,
            )

    def correction(self, u: NDArray, rate: NDArray, shift: float, rough: bool = False) -> NDArray:
        solver = self._solver
        if not (rough and isinstance(solver, Gmres)):
            return solver.solve(self._linearized(u, rate, shift), -1.0)
        residual = self._linearized(*self._guess.moved(u, rate, shift), shift)
        rest = solver.solve(residual, -1.0, self._rough_tolerance(shift), self._guess.share * solver.initial)
        return self._guess.completed(rest, shift)

    def _rough_tolerance(self, shift: float, share: float = 1.0) -> float:
        hidden = 1 + self._operator.problem.fastest_rate / (2 * shift)
        return max(share * min(ROUGH / hidden, ROUGHEST), RTOL)

    def _linearized(self, u: NDArray, rate: NDArray, shift: float) -> NDArray:
        """The residual, with the Jacobian and its preconditioner set to the same state."""
        residual = self._residual(u, rate)
        self.jacobian.linearize(shift)
        self._preconditioner.update(u, shift)
        return residual

    def _residual(self, u: NDArray, rate: NDArray) -> NDArray:
        return self._operator.residual(u, rate)

    @property
    def iterations(self) -> int:
        return self._solver.iterations

    def close(self) -> None:
        self._solver.close()
        self._preconditioner.close()


def _preconditioned(jacobian: Derivative, preconditioner: Preconditioner, rows: NDArray) -> NDArray:
    jacobian.y.owned[:], result = rows, np.empty(rows.shape)
    preconditioner.apply(result)
    return result
