"""One Newton iteration of a system with a velocity."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from apfc_fem.fem.assembly.jacobian import Jacobian
from apfc_fem.fem.assembly.operator import Operator
from apfc_fem.fem.linear.krylov import Krylov
from apfc_fem.fem.linear.newton import IterativeNewton, Preconditioner
from apfc_fem.fem.linear.rigid_body_modes import RigidBodyModes
from apfc_fem.forms.flow.transport import FlowProblem

# The rate serves only the Jacobian, so two digits of its correction are enough.
ROUGH_CG = {"ksp_type": "cg", "ksp_rtol": 1e-2}


class FlowNewton(IterativeNewton):
    """With ``bodies``, the velocity is the one of mechanical equilibrium."""

    _operator: Operator

    def __init__(
        self,
        system: FlowProblem,
        operator: Operator,
        jacobian: Jacobian,
        preconditioner: Preconditioner,
        options: Mapping[str, Any] | None,
        bodies: RigidBodyModes | None,
    ) -> None:
        super().__init__(operator, jacobian, preconditioner, options)
        self._system, self._bodies, jacobian.further = system, bodies, bodies.resist if bodies else None
        self._free = ~operator.pins[:, : system.evolving] & (np.arange(system.evolving) < system.parts)
        inverse, matrices = self._free / operator.matrices.mass_diagonal[:, None], operator.matrices
        self._mass = Krylov(
            operator.space.comm, inverse.shape, matrices.mass_times, lambda b: b * inverse, ROUGH_CG
        )

    def correction(self, u: NDArray, rate: NDArray, shift: float, rough: bool = False) -> NDArray:
        if self._bodies:
            weights = self._system.weights.copy()
            weights[self._system.velocity] = self._system.scale / shift  # by how much it moves η in a step
            assert isinstance(self._solver, Krylov)
            self._solver.reweigh(weights)
        return super().correction(u, rate, shift, rough)

    def _residual(self, u: NDArray, rate: NDArray) -> NDArray:
        operator, system = self._operator, self._system
        residual = operator.residual(u, rate)
        # A shift of the phases moves η along a circle, and a correction along its tangent. The Jacobian
        # makes up for that with the rate. An extrapolated one can make it indefinite, so it gets the rate
        # that solves the amplitudes' own equations.
        left = residual[:, : system.evolving] * self._free / system.friction
        operator.rate[:] = operator.matrices.halo.spread(rate + self._mass.solve(left, -1.0))
        if self._bodies:
            self._bodies.find(u)
            self._bodies.resist(u, residual)
        return residual

    def close(self) -> None:
        super().close()
        self._mass.close()
