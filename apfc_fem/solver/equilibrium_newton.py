"""One Newton iteration under the constraint of mechanical equilibrium."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from apfc_fem.forms.equilibrium import PhaseRelaxation
from apfc_fem.parallel import largest
from apfc_fem.solver.bodies import Bodies
from apfc_fem.solver.jacobian import Jacobian
from apfc_fem.solver.krylov import Krylov
from apfc_fem.solver.newton import IterativeNewton, Preconditioner
from apfc_fem.solver.operator import Operator


class EquilibriumNewton(IterativeNewton):
    def __init__(
        self,
        system: PhaseRelaxation,
        operator: Operator,
        jacobian: Jacobian,
        preconditioner: Preconditioner,
        options: Mapping[str, Any] | None,
        bodies: Bodies,
    ) -> None:
        super().__init__(operator, jacobian, preconditioner, options)
        self._system, self._bodies, jacobian.further = system, bodies, bodies.resist

    def correction(self, u: NDArray, rate: NDArray, shift: float, rough: bool = False) -> NDArray:
        weights = self._system.weights.copy()
        weights[self._system.velocity] = self._system.scale / shift  # by how much it moves η within a step
        assert isinstance(self._solver, Krylov)
        self._solver.reweigh(weights)
        return super().correction(u, rate, shift, rough)

    def _residual(self, u: NDArray, rate: NDArray) -> NDArray:
        operator = self._operator
        # A shift of the phases moves η along a circle, and a correction along its tangent. The Jacobian
        # makes up for that with the rate, so without one it would be indefinite wherever the moduli grow.
        guess = None if largest(operator.space.comm, rate) else self._free_rate(u)
        residual = operator.residual(u, rate)
        if guess is not None:
            operator.rate[:] = operator.matrices.halo.spread(guess)
        self._bodies.find(u)
        self._bodies.resist(u, residual)
        return residual

    def _free_rate(self, u: NDArray) -> NDArray:
        """∂u/∂t of the amplitudes, from their own equations."""
        system, operator = self._system, self._operator
        free = ~operator.pins[:, : system.evolving] & (np.arange(system.evolving) < system.parts)
        inverse = free / operator.matrices.mass_diagonal[:, None]
        options = {"ksp_type": "cg", "ksp_rtol": 1e-4}
        krylov = Krylov(
            operator.space.comm, free.shape, operator.matrices.mass_times, inverse.__mul__, options
        )
        try:
            return krylov.solve(
                operator.residual(u, np.zeros(free.shape))[:, : system.evolving] / system.friction, -1.0
            )
        finally:
            krylov.close()
