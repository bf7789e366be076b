"""One Newton iteration, by GMRES on the unassembled Jacobian."""

from collections.abc import Mapping
from typing import Any, Protocol

from numpy.typing import NDArray

from apfc_fem.solver.krylov import Krylov
from apfc_fem.solver.operator import Operator

# Corrections this far below the scale of the system are round-off.
NEGLIGIBLE = 1e-15


class Newton(Protocol):
    """A way to take one Newton iteration on one mesh. All methods are collective."""

    def correction(self, u: NDArray, rate: NDArray, shift: float) -> NDArray:
        """−J⁻¹R at ``u``, where ∂u/∂t is ``rate`` and changes by ``shift`` times the correction."""

    @property
    def iterations(self) -> int:
        """How many the last linear solve took."""

    def close(self) -> None:
        """Free what PETSc holds."""


class Preconditioner(Protocol):
    """An approximate inverse of the Jacobian. All methods are collective."""

    def update(self, shift: float) -> None: ...

    def apply(self, residual: NDArray) -> NDArray: ...

    def close(self) -> None: ...


class IterativeNewton:
    def __init__(
        self, operator: Operator, preconditioner: Preconditioner, options: Mapping[str, Any]
    ) -> None:
        self._operator, self._preconditioner = operator, preconditioner
        space, weights = operator.space, operator.system.weights
        floor = NEGLIGIBLE * operator.system.scale * space.node_count**0.5
        self._krylov = Krylov(
            space.comm,
            (space.owned, len(weights)),
            lambda x: operator.jacobian_times(x / weights),
            lambda rows: preconditioner.apply(rows) * weights,
            {"ksp_atol": floor, **options},
        )

    def correction(self, u: NDArray, rate: NDArray, shift: float) -> NDArray:
        self._operator.linearize(u, shift)
        self._preconditioner.update(shift)
        return self._krylov.solve(self._operator.residual(u, rate)) / -self._operator.system.weights

    @property
    def iterations(self) -> int:
        return self._krylov.ksp.getIterationNumber()

    def close(self) -> None:
        self._krylov.close()
        self._preconditioner.close()
