"""Energy, residual and Jacobian on one mesh, with the local term never assembled."""

import numpy as np
from numpy.typing import NDArray

from apfc_fem.forms.matrices import MASS
from apfc_fem.forms.system import System
from apfc_fem.mesh.space import Space
from apfc_fem.solver.kernels.local import LocalKernel
from apfc_fem.solver.matrices import SharedMatrices


class Operator:
    """The fast twin of the forms in ``forms/weak.py``. Arrays hold owned rows. All methods are collective."""

    def __init__(
        self, system: System, space: Space, matrices: SharedMatrices, couplings: NDArray, kernel: LocalKernel
    ) -> None:
        self.system, self.space, self.matrices = system, space, matrices
        self.couplings, self._kernel = couplings, kernel
        self._halo = matrices.halo

    def linear(self, u: NDArray) -> NDArray:
        """The derivative of the quadratic part of the energy."""
        return self.matrices.apply(self.couplings, self._halo.spread(u))[: len(u)]

    def energy(self, u: NDArray) -> float:
        quadratic = float(np.vdot(u, self.linear(u))) / 2
        return self.space.comm.allreduce(quadratic + self._kernel.energy(self.space, self._halo.spread(u)))

    def residual(self, u: NDArray, rate: NDArray) -> NDArray:
        """``rate`` is ∂u/∂t of the evolving fields."""
        rows = self._halo.spread(u)
        result = self.matrices.apply(self.couplings, rows)
        self._kernel.add_gradient(self.space, rows, result)
        result = self._halo.collect(result)
        result[:, : self.system.evolving] += self.matrices.mass_times(rate * self.system.friction)
        return result

    def linearize(self, u: NDArray, shift: float) -> None:
        """Fix the state at which ``jacobian_times`` works, and ``shift`` = ∂(rate)/∂u."""
        self._state = self._halo.spread(u).copy()
        self._shifted = self.couplings.copy()
        evolving = np.arange(self.system.evolving)
        self._shifted[MASS, evolving, evolving] += shift * self.system.friction

    def jacobian_times(self, x: NDArray) -> NDArray:
        rows = self._halo.spread(x)
        result = self.matrices.apply(self._shifted, rows)
        self._kernel.add_hessian_times(self.space, self._state, rows, result)
        return self._halo.collect(result)
