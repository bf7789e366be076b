"""The equation of a pinned front."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import ufl
from numpy.typing import NDArray

from apfc_fem.forms.amplitudes import AmplitudeProblem
from apfc_fem.forms.problem import Jet, dot
from apfc_fem.models.energy_law import EnergyLaw
from apfc_fem.models.front import FrontEquation


class FrontProblem(AmplitudeProblem):
    """c₀ ∂h/∂t − λ|∇h|²/2 = −δL/δh, with L = ∫ γ|∇h|²/2 − λh − p₀ cos(q₀h + ϕ)/q₀."""

    names, evolving, local_fields, parts, dimension = ("height",), 1, 1, 1, 2
    real = flowing = True
    paired, energy_law, eigenstrain = False, EnergyLaw.NONE, None

    def __init__(self, model: FrontEquation) -> None:
        self.model, self._gamma, self.reference = model, model.gamma, lambda _: np.eye(2)
        self.parameters = model.drive, model.p0, model.q0, model.phi
        self.scale, self.fastest_rate = model._scale, model._rate
        self.friction, self.weights = np.array([model.c0]), np.ones(1)

    @property
    def local_rates(self) -> NDArray:
        return self.friction * self.fastest_rate / 2

    def split(self, values: NDArray) -> tuple[NDArray, NDArray]:
        return np.empty((len(values), 0), complex), values

    def pack(self, eta: NDArray, conserved: NDArray) -> NDArray:
        return conserved

    def rho(self, values: NDArray) -> NDArray:
        return self.split(values)[0]

    def local(self, u: Sequence[Any], parameters: Sequence[Any]) -> Any:
        drive, p0, q0, phi = parameters
        angle = q0 * u[0] + phi
        return -drive * u[0] - p0 / q0 * (
            ufl.cos(angle) if isinstance(angle, ufl.core.expr.Expr) else angle.cos()
        )

    def quadratic(
        self, u: Sequence[Any], grad: Sequence[Sequence[Any]], coefficients: Any, media: Sequence[Any]
    ) -> Any:
        return self._gamma / 2 * dot(grad[0], grad[0])

    def flow(self, u: Jet, rate: Sequence[Any], w: Jet, parameters: Sequence[Any], coefficients: Any) -> Any:
        return -parameters[0] / 2 * dot(u.grad[0], u.grad[0]) * w.value[0]
