"""The equation of a pinned front."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from apfc_fem.codegen.arithmetic import abs2
from apfc_fem.codegen.functions import apply
from apfc_fem.forms.fields import FieldLayout, Fields, grad
from apfc_fem.forms.problem import Constants, Problem, problem_class
from apfc_fem.models.front import FrontEquation, FrontMotion


class FrontProblem(Problem):
    """c₀ ∂h/∂t − λ|∇h|²/2 = −δL/δh, with L = ∫ γ|∇h|²/2 − λh − p₀ cos(q₀h + ϕ)/q₀.

    The height is solved for as a single real amplitude is.
    """

    layout = FieldLayout(real=True, eta=["height"], rho=[], mu=[])
    dimension, local_fields, has_flow, decays = 2, 1, True, False

    def __init__(self, model: FrontEquation, *_: Any) -> None:
        self.G, self.stiffness, self.reference = model.G, np.empty(0), lambda _: np.eye(2)
        self._gamma, self.scales, self.fastest_rate = model.gamma, model.scales, model.scales.rate
        self.parameters = {name: getattr(model, name) for name in ("drive", "p0", "q0", "phi")}
        self.friction, self.weights = np.array([model.c0]), np.ones(1)
        self.local_rates = self.friction * self.fastest_rate / 2

    def local(self, u: Fields, given: Constants) -> Any:
        h, (drive, p0, q0, phi) = u.value[0], map(given.parameters.__getitem__, self.parameters)
        return -drive * h - p0 / q0 * apply(q0 * h + phi, "cos")

    def quadratic(self, u: Fields, given: Constants) -> Any:
        return self._gamma / 2 * abs2(grad(u.eta[0]))

    def flow(self, u: Fields, rate: Fields, w: Fields, given: Constants) -> Any:
        return -given.parameters["drive"] / 2 * abs2(grad(u.eta[0])) * w.value[0]

    def split(self, values: NDArray) -> tuple[NDArray, NDArray]:
        return np.empty((len(values), 0), complex), values

    def pack(self, eta: NDArray, scalars: NDArray) -> NDArray:
        return scalars

    def rho(self, values: NDArray) -> NDArray:
        return self.split(values)[0]


problem_class.register(FrontMotion, lambda _: FrontProblem)
