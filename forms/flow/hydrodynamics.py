"""The hydrodynamic model, in which the crystal has momentum."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from apfc_fem.core.errors import InputError
from apfc_fem.forms.flow.transport import FlowProblem, Pair, divergence, plus, times_i
from apfc_fem.forms.problem import Jet, dot


class HydrodynamicProblem(FlowProblem):
    """With Tₘv = ∇·(ηₘv) + i(qₘ·v)ηₘ, the mass density ϱ = ϱ̄ + n₀, and L = F + ∫ ϱ|v|²/2,

        ϱ (∂v/∂t + v·∇v − ∇|v|²/2) = −ϱ∇μ − ψ∇μ_ψ + 2 Re Σₘ Tₘᴴgₘ + μ_S∇²v + (μ_B − μ_S)∇∇·v,
        ∂n₀/∂t = −∇·(ϱv) + μₙ∇²μ,    ∂ψ/∂t = −∇·(ψv) + mobility ∇²μ_ψ.

    Here μ = δL/δn₀ holds |v|²/2. In this form, the discrete L loses just what is dissipated.
    """

    scheme = "midpoint"

    def _lay_out(self, more: Sequence[str] = ()) -> None:
        super()._lay_out([f"velocity_{axis}" for axis in "xyz"[: self.dimension]])
        it = self.model.hydrodynamics
        assert it is not None
        self.velocity, self._n0 = slice(self.evolving - self.dimension, self.evolving), self.names.index("n0")
        self.inertial = self.velocity
        self.friction[: self.parts] /= it.mobility
        self.friction[self.velocity] = it.mass
        self.parameters += 1 / it.mobility, it.mass, it.shear_viscosity, it.bulk_viscosity
        self.carriers = self.model._values + [it.mass * (law.field == self._n0) for law in self.conserved]
        self.mass = float(self.carriers[0])
        self.fastest_rate *= it.mobility
        if it.mass + (least := self.scales.states[:, self._n0].min()) <= 0:
            problem = f"plus n0 is the mass density, and n0 falls to {least:.3g} here"
            raise InputError(
                f"{problem}; raise it, so that the sum stays above 0", "model.hydrodynamics.mass"
            )

    @property
    def viscosity(self) -> float:
        return self._own(self.parameters)[2]

    def potentials(self, values: NDArray) -> NDArray:
        found = super().potentials(values)
        found[:, self._n0 - self.parts] -= np.square(values[:, self.velocity]).sum(axis=1) / 2
        return found

    def darcy_mobility(self, shift: float) -> NDArray:
        """Darcy's, halved, as viscosity and the mesh hinder the short waves."""
        return self.carriers**2 / (self.drag + shift * self.mass) / 2

    def local(self, u: Sequence[Any], parameters: Sequence[Any]) -> Any:
        mass, v = self._own(parameters)[1] + u[self._n0], u[self.velocity]
        return super().local(u, parameters) + mass * dot(v, v) / 2

    def carried(self, eta: Pair, slopes: Sequence[Pair], q: Sequence[Any], v: Jet) -> Pair:
        along = [dot(v.value, [slope[i] for slope in slopes]) + eta[i] * divergence(v) for i in (0, 1)]
        return plus(along, times_i(dot(q, v.value), eta))

    def viscous(self, v: Jet, w: Jet, parameters: Sequence[Any]) -> Any:
        shear, bulk = self._own(parameters)[2:]
        return shear * sum(map(dot, v.grad, w.grad)) + (bulk - shear) * divergence(v) * divergence(w)

    def flow(self, u: Jet, rate: Sequence[Any], w: Jet, parameters: Sequence[Any], coefficients: Any) -> Any:
        total = super().flow(u, rate, w, parameters, coefficients)
        v, push = self.moving(u), self.moving(w).value
        n0, axes = u.value[self._n0], range(self.dimension)
        mass = self._own(parameters)[1] + n0
        swirl = [sum(v.value[j] * (v.grad[i][j] - v.grad[j][i]) for j in axes if j != i) for i in axes]
        # The friction has the rest of the inertia. δL/δv is the momentum, which is no force.
        total += n0 * dot(rate[self.velocity], push) + mass * (dot(swirl, push) - dot(v.value, push))
        for field, mu, _ in self.conserved:
            carrier = mass if field == self._n0 else u.value[field]
            total += carrier * (dot(u.grad[mu], push) - dot(v.value, w.grad[mu]))
        return total
