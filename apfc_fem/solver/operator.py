"""Energy and residual on one mesh."""

import numpy as np
from numpy.typing import NDArray

from apfc_fem.forms.matrices import couplings
from apfc_fem.forms.system import System
from apfc_fem.mesh.space import Space
from apfc_fem.solver.kernels.local import LocalKernel
from apfc_fem.solver.matrices import LinearKernels, LinearPart, SharedMatrices


class Operator:
    """The fast twin of the forms in ``forms/weak.py``. Arrays hold owned rows. All methods are collective.

    What they return lies in a buffer that the next call reuses.

    Attributes:
        pinned: The flat indices of the values that walls prescribe. Their equations are left out.
        state: The last ``u``, with its ghost rows.
        result: That buffer. ``energy`` leaves ``linear(u)`` in it.
    """

    def __init__(
        self,
        system: System,
        space: Space,
        matrices: SharedMatrices,
        linear: LinearKernels,
        local: LocalKernel,
        pinned: NDArray,
    ) -> None:
        self.system, self.space, self.matrices, self.pinned = system, space, matrices, np.flatnonzero(pinned)
        self._u, self._result = (matrices.halo.ghosted(len(system.names)) for _ in range(2))
        self.state, self.result = self._u.rows, self._result.owned
        self._linear = LinearPart(matrices, linear)
        self._multiply = self._linear.bind(self._u.rows, self._result.rows)
        self._local_energy = local.energy(space).bind(self._u.rows)
        self._add_gradient = local.add_gradient(space).bind(self._u.rows, self._result.rows)
        self.coefficients = np.empty(0)
        self.set_loads(system.coefficients(0.0), None)

    def set_loads(self, coefficients: NDArray, load: NDArray | None) -> None:
        """The coefficients of the quadratic density, and the vector b of a term b·u in L."""
        if not np.array_equal(coefficients, self.coefficients):
            self.couplings = couplings(self.system, self.space.dimension, coefficients)
            self._linear.couple(self.couplings)
        self.coefficients, self.load = coefficients, load

    def linear(self, u: NDArray) -> NDArray:
        """The derivative of all of L but its local term, with no equation left out."""
        self._u.owned[:] = u
        self._u.spread()
        self._multiply()
        if self.load is not None:
            self._result.owned += self.load
        return self._result.owned

    def energy(self, u: NDArray) -> float:
        rest = np.vdot(u, self.linear(u)) + (0 if self.load is None else np.vdot(u, self.load))
        return self.space.comm.allreduce(float(rest) / 2 + self._local_energy())

    def residual(self, u: NDArray, rate: NDArray) -> NDArray:
        """``rate`` is ∂u/∂t of the evolving fields."""
        result = self.linear(u)
        self._add_gradient()
        self._result.collect()
        result[:, : self.system.evolving] += self.matrices.mass_times(rate, self.system.friction)
        result.put(self.pinned, 0.0)
        return result
