"""The action of the Jacobian on one mesh, with the local term never assembled."""

import numpy as np
from numpy.typing import NDArray

from apfc_fem.forms.matrices import MASS, inertia
from apfc_fem.solver.kernels.local import LocalKernel
from apfc_fem.solver.matrices import LinearKernels, LinearPart
from apfc_fem.solver.operator import Operator


class Jacobian:
    """Of the residual of ``operator``, in the precision of the kernels. All methods are collective.

    Attributes:
        x: The direction. It must be zero where it is pinned.
        y: The product.
    """

    def __init__(self, operator: Operator, linear: LinearKernels, local: LocalKernel) -> None:
        self._operator, self.linear = operator, LinearPart(operator.matrices, linear)
        halo, fields = operator.matrices.halo, len(operator.system.names)
        self.x, self.y = (halo.ghosted(fields, linear.precision) for _ in range(2))
        self._state, self._inertia = np.empty_like(self.x.rows), inertia(operator.system)
        self._add_linear = self.linear.bind(self.x.rows, self.y.rows)
        self._add_local = local.add_hessian_times(operator.space).bind(self._state, self.x.rows, self.y.rows)

    def linearize(self, shift: float) -> None:
        """At the state of the operator's last residual, and with ``shift`` = ∂(rate)/∂u."""
        operator = self._operator
        self._state[:] = operator.state
        shifted = operator.couplings.copy()
        shifted[MASS] += shift * self._inertia
        self.linear.couple(shifted)

    def multiply(self) -> None:
        self.x.spread()
        self._add_linear()
        self._add_local()
        self.y.collect()
        self.y.owned.put(self._operator.pinned, 0.0)

    def times(self, x: NDArray) -> NDArray:
        """The product, in a buffer that the next call reuses."""
        self.x.owned[:] = x
        self.multiply()
        return self.y.owned
