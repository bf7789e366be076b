"""The phase-field limit, in which the amplitudes are real."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from apfc_fem.codegen.arithmetic import abs2, dot, inner
from apfc_fem.forms.amplitudes import AmplitudeProblem
from apfc_fem.forms.fields import FieldLayout, Fields, grad
from apfc_fem.forms.problem import Constants, problem_class
from apfc_fem.models.dynamics.phase_field import PhaseField


class RealProblem(AmplitudeProblem):
    """L = ∫ f(φ, c) + A Σₘ Γₘ (4(Gₘ·∇φₘ)² + 2χₘ∇²φₘ − χₘ²) + Σ κ|∇c|²/2, so that χₘ = ∇²φₘ.

    The amplitudes φₘ are the ``shapes`` times the fields. A single field has no χ.
    """

    dynamics: PhaseField

    def quadratic(self, u: Fields, given: Constants) -> Any:
        total = self.capillary_energy(u)
        for stiffness, G, shape in zip(
            self.stiffness.tolist(), self.G.tolist(), self.shapes.tolist(), strict=True
        ):
            total += 4 * stiffness * abs2(dot([dot(grad(each), G) for each in u.eta], shape))
        for stiffness, phi, chi in zip(self.stiffness.tolist(), u.eta, u.rho, strict=False):
            total -= stiffness * (2 * inner(grad(chi), grad(phi)) + abs2(chi))
        return total

    def local(self, u: Fields, given: Constants) -> Any:
        return self.free_energy.local(self.expanded(u.value), given.parameters)

    def _layout(self, scalars: Sequence[str], mu: Sequence[str]) -> FieldLayout:
        numbers = () if self.dynamics.single else range(1, len(self.G) + 1)
        phi, chi = [f"phi{m}" for m in numbers] or ["phi"], [f"chi{m}" for m in numbers]
        return FieldLayout(real=True, eta=phi, scalars=scalars, rho=chi, mu=mu)

    def _complete(self) -> None:
        self.friction[: self.parts] = 2 / self.mobilities @ self.shapes**2
        if self.paired:
            self.weights[self.layout["rho"]] = np.sqrt(self.stiffness / self.scales.rate)
        tensors = np.einsum("m,mf,mi,mj->fij", self.stiffness, self.shapes**2, self.G, self.G)
        self.anisotropic = not np.allclose(tensors, tensors[:, :1, :1] * np.eye(self.dimension))

    def with_gradients(self, u: Fields, given: Constants) -> Any:
        fields, count = self.expanded(u.value), 2 * len(self.G)
        along = [self.expanded(each) for each in zip(*u.grad, strict=True)]
        of_Phi = [4 * dot(fields[:count], each[:count]) for each in along]
        return self.free_energy.inputs(fields, [*zip(*along, strict=True)], of_Phi, given.parameters)

    def expanded(self, columns: Sequence[Any]) -> Sequence[Any]:
        phi = [dot(row, columns[: self.parts]) for row in self.shapes.tolist()]
        return [*(part for each in phi for part in (each, 0 * each)), *columns[self.layout["scalars"]]]

    def split(self, values: NDArray) -> tuple[NDArray, NDArray]:
        return values[:, : self.parts] @ self.shapes.T + 0j, values[:, self.layout["scalars"]]

    def pack(self, eta: NDArray, scalars: NDArray) -> NDArray:
        return np.hstack([eta.real @ np.linalg.pinv(self.shapes).T, scalars])

    def rho(self, values: NDArray) -> NDArray:
        """Its real part χ."""
        if self.paired:
            return values[:, self.layout["rho"]] + 0j
        return np.zeros((len(values), len(self.G)), complex)


problem_class.register(PhaseField, lambda _: RealProblem)
