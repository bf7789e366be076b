"""Energy, residual and Jacobian on one mesh, with the local term never assembled."""

import numpy as np
from numpy.typing import NDArray

from apfc_fem.forms.matrices import MASS, couplings
from apfc_fem.forms.system import System
from apfc_fem.mesh.space import Space
from apfc_fem.solver.kernels.local import LocalKernel
from apfc_fem.solver.matrices import SharedMatrices


class Operator:
    """The fast twin of the forms in ``forms/weak.py``. Arrays hold owned rows. All methods are collective.

    Attributes:
        pinned: The flat indices of the values that walls prescribe. Their equations are left out.
    """

    def __init__(
        self, system: System, space: Space, matrices: SharedMatrices, kernel: LocalKernel, pinned: NDArray
    ) -> None:
        self.system, self.space, self.matrices = system, space, matrices
        self._kernel, self._halo, self.pinned = kernel, matrices.halo, np.flatnonzero(pinned)
        self.coefficients = np.empty(0)
        self.set_loads(system.coefficients(0.0), None)

    def set_loads(self, coefficients: NDArray, load: NDArray | None) -> None:
        """The coefficients of the quadratic density, and the vector b of a term b·u in L."""
        if not np.array_equal(coefficients, self.coefficients):
            self.couplings = couplings(self.system, self.space.dimension, coefficients)
        self.coefficients, self.load = coefficients, load

    def linear(self, u: NDArray) -> NDArray:
        """The derivative of all of L but its local term, with no equation left out."""
        result = self.matrices.apply(self.couplings, self._halo.spread(u))[: len(u)]
        return result if self.load is None else result + self.load

    def energy(self, u: NDArray) -> float:
        rest = np.vdot(u, self.linear(u)) + (0 if self.load is None else np.vdot(u, self.load))
        return self.space.comm.allreduce(
            float(rest) / 2 + self._kernel.energy(self.space, self._halo.spread(u))
        )

    def residual(self, u: NDArray, rate: NDArray) -> NDArray:
        """``rate`` is ∂u/∂t of the evolving fields."""
        rows = self._halo.spread(u)
        result = self.matrices.apply(self.couplings, rows)
        self._kernel.add_gradient(self.space, rows, result)
        result = self._halo.collect(result)
        result[:, : self.system.evolving] += self.matrices.mass_times(rate * self.system.friction)
        if self.load is not None:
            result += self.load
        result.put(self.pinned, 0.0)
        return result

    def linearize(self, u: NDArray, shift: float) -> None:
        """Fix the state at which ``jacobian_times`` works, and ``shift`` = ∂(rate)/∂u."""
        self._state = self._halo.spread(u).copy()
        self._shifted = self.couplings.copy()
        evolving = np.arange(self.system.evolving)
        self._shifted[MASS, evolving, evolving] += shift * self.system.friction

    def jacobian_times(self, x: NDArray) -> NDArray:
        """``x`` must be zero where it is pinned."""
        rows = self._halo.spread(x)
        result = self.matrices.apply(self._shifted, rows)
        self._kernel.add_hessian_times(self.space, self._state, rows, result)
        result = self._halo.collect(result)
        result.put(self.pinned, 0.0)
        return result
