"""The amplitude equations, split into second-order equations for ηₘ and ρₘ = 𝒢ₘηₘ."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from apfc_fem.forms.amplitudes import AmplitudeProblem
from apfc_fem.forms.problem import dot


class SplitProblem(AmplitudeProblem):
    """L = ∫ f(η, c) + A Σₘ Γₘ (2 Re ρₘ*𝒢ₘηₘ − |ρₘ|²) + Σ κ|∇c|²/2, with the Laplacian integrated by parts.

    Varying ρₘ gives ρₘ = 𝒢ₘηₘ with ∂ₙηₘ = 0 on the walls, and there L = F. Varying ηₘ gives

        ∂ηₘ/∂t = −|Gₘ|² (AΓₘ 𝒢ₘᴴρₘ + ∂f/∂ηₘ*).

    As both rows come from one functional, 𝒢ₘᴴ is the exact adjoint of the discrete 𝒢ₘ, and the
    discrete system is a gradient flow up to the walls. The fields are Re η₁, Im η₁, Re η₂, … and the
    conserved fields c, and then in the same order the parts of ρ and the chemical potentials.

    An ``eigenstrain`` ε*(r) makes the free vectors βGₘ, with β = 1/(1 + ε*), and an alloy changes their
    squares by dₘ(ψ). In general, then, 𝒢ₘ = ∇² + 2i qₘ·∇ + β²|Gₘ|² + dₘ − |qₘ|².
    """

    def _lay_out(self, more: Sequence[str] = ()) -> None:
        count = len(self.model.G)
        if (eigenstrain := self.eigenstrain) is not None:
            self.media = (lambda x: (1 + eigenstrain(x)) ** -2 - 1,)  # β² − 1
        parts = [f"{m + 1}_{part}" for m in range(count) for part in ("re", "im")]
        self._name_fields([f"eta{part}" for part in parts], [f"rho{part}" for part in parts], more)
        self.local_fields = self.evolving + self.parts * self.model._expands
        self.groups = tuple(range(2 * m, 2 * m + 2) for m in range(count))
        # δ/δη* is half of δ/δ(Re η) + i δ/δ(Im η).
        self.friction[: self.parts] = np.repeat(2 / self.squares, 2)
        self.weights[self.evolving :][: self.parts] = np.repeat(np.sqrt(self.stiffness / self.scales.rate), 2)

    def split(self, values: NDArray) -> tuple[NDArray, NDArray]:
        """Both are views."""
        return values[:, : self.parts].view(complex), values[:, self.parts : self.parts + len(self.conserved)]

    def pack(self, eta: NDArray, conserved: NDArray) -> NDArray:
        values = np.zeros((len(eta), self.evolving))
        for target, given in zip(self.split(values), (eta, conserved), strict=True):
            target[:] = given
        return values

    def rho(self, values: NDArray) -> NDArray:
        """A view."""
        return values[:, self.evolving : self.evolving + self.parts].view(complex)

    def local(self, u: Sequence[Any], parameters: Sequence[Any]) -> Any:
        model, given, rho = self.model, self.expanded(u), u[self.evolving :]
        if not model._expands:
            return model._energy(given, parameters)
        return model._relaxed(given, parameters) + sum(
            2 * stiffness * detuning * dot(rho[2 * m : 2 * m + 2], u[2 * m : 2 * m + 2])
            for m, (stiffness, detuning) in enumerate(model._detunings(given, parameters))
        )

    def coefficients(self, time: float) -> NDArray:
        """A row for each amplitude: qₘ, and then |Gₘ|² − |qₘ|²."""
        G, q = self.model.G, self.vectors(time)
        return np.column_stack([q, ((G - q) * (G + q)).sum(axis=1)])

    def quadratic(
        self, u: Sequence[Any], grad: Sequence[Sequence[Any]], coefficients: Any, media: Sequence[Any]
    ) -> Any:
        total = self._capillary(grad)
        for m, stiffness in enumerate(self.stiffness.tolist()):
            *q, detuning = (coefficients[m, i] for i in range(self.dimension + 1))
            detuning = detuning + sum(media) * float(self.model.G[m] @ self.model.G[m])
            eta, rho = 2 * m, self.evolving + 2 * m
            a, b, c, d = u[eta], u[eta + 1], u[rho], u[rho + 1]  # η = a + ib and ρ = c + id
            grad_a, grad_b, grad_c, grad_d = grad[eta], grad[eta + 1], grad[rho], grad[rho + 1]
            laplacian = -dot(grad_c, grad_a) - dot(grad_d, grad_b)  # Re ρ*∇²η
            drift = 2 * (d * dot(q, grad_a) - c * dot(q, grad_b))  # Re ρ* 2iq·∇η
            total += stiffness * (2 * (laplacian + drift + detuning * (c * a + d * b)) - c * c - d * d)
        return total
