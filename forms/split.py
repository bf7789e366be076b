"""The amplitude equations, split into second-order equations for ηₘ and ρₘ = 𝒢ₘηₘ."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from apfc_fem.forms.system import Conservation
from apfc_fem.models.amplitude import AmplitudeModel
from apfc_fem.models.scales import Scales


def _dot(first: Sequence[Any], second: Sequence[Any]) -> Any:
    return sum(p * q for p, q in zip(first, second, strict=True))


class SplitSystem:
    """L = ∫ f(η, c) + A Σₘ Γₘ (2 Re ρₘ*𝒢ₘηₘ − |ρₘ|²) + Σ κ|∇c|²/2, with the Laplacian integrated by parts.

    Varying ρₘ gives ρₘ = 𝒢ₘηₘ with ∂ₙηₘ = 0 on the walls, and there L = F. Varying ηₘ gives

        ∂ηₘ/∂t = −|Gₘ|² (AΓₘ 𝒢ₘᴴρₘ + ∂f/∂ηₘ*).

    As both rows come from one functional, 𝒢ₘᴴ is the exact adjoint of the discrete 𝒢ₘ, and the
    discrete system is a gradient flow up to the walls. The fields are Re η₁, Im η₁, Re η₂, … and the
    conserved fields c, and then in the same order the parts of ρ and the chemical potentials.

    Phases count against the vectors qₘ = Gₘ R, where R is ``reference(time)``; a uniform strain ε
    makes it 1 − ε. An ``eigenstrain`` ε*(r) makes the free vectors βGₘ, with β = 1/(1 + ε*), and an
    alloy changes their squares by dₘ(ψ). In general, then, 𝒢ₘ = ∇² + 2i qₘ·∇ + β²|Gₘ|² + dₘ − |qₘ|².
    """

    def __init__(
        self,
        model: AmplitudeModel,
        reference: Callable[[float], NDArray] | None = None,
        eigenstrain: Callable[[NDArray], NDArray] | None = None,
        scales: Scales | None = None,
    ) -> None:
        self.model, self.eigenstrain, self.scales = model, eigenstrain, scales or model._scales
        self.media: tuple[Callable[[NDArray], NDArray], ...] = (
            () if eigenstrain is None else (lambda x: (1 + eigenstrain(x)) ** -2 - 1,)  # β² − 1
        )
        self.reference = reference or (lambda _: np.eye(model.dimension))
        count, rate, fields = len(model.G), self.scales.rate, model._conserved
        self.squares, self.stiffness = (model.G**2).sum(axis=1), model._stiffness
        self.parts, self.evolving = 2 * count, 2 * count + len(fields)
        parts = [f"{m + 1}_{part}" for m in range(count) for part in ("re", "im")]
        self.names = (
            *(f"eta{part}" for part in parts),
            *(field.name for field in fields),
            *(f"rho{part}" for part in parts),
            *(f"mu_{field.name}" for field in fields),
        )
        self.conserved = tuple(
            Conservation(i, self.evolving + i, field.mobility) for i, field in enumerate(fields, self.parts)
        )
        self.local_fields = self.evolving + self.parts * model._expands
        # δ/δη* is half of δ/δ(Re η) + i δ/δ(Im η).
        self.friction = np.append(np.repeat(2 / self.squares, 2), np.ones(len(fields)))
        self.groups = tuple(range(2 * m, 2 * m + 2) for m in range(count))
        self.weights = np.concatenate(
            [
                np.ones(self.evolving),
                np.repeat(np.sqrt(self.stiffness / rate), 2),
                1 / np.maximum(self.scales.curvatures, rate),
            ]
        )
        self.parameters = model._parameters
        self.scale = model._scale
        self.fastest_rate = rate * float(self.squares.max())
        self.energy_law = model._energy_law

    def split(self, half: NDArray) -> tuple[NDArray, NDArray]:
        """Views of the complex and the real fields, in rows that start with η or with ρ."""
        return half[:, : self.parts].view(complex), half[:, self.parts : self.evolving]

    def local(self, u: Sequence[Any], parameters: Sequence[Any]) -> Any:
        model, evolving, rho = self.model, u[: self.evolving], u[self.evolving :]
        if not model._expands:
            return model._energy(evolving, parameters)
        return model._relaxed(evolving, parameters) + sum(
            2 * stiffness * detuning * _dot(rho[2 * m : 2 * m + 2], u[2 * m : 2 * m + 2])
            for m, (stiffness, detuning) in enumerate(model._detunings(evolving, parameters))
        )

    def vectors(self, time: float) -> NDArray:
        """qₘ, a row for each amplitude."""
        return self.model.G @ self.reference(time)

    def coefficients(self, time: float) -> NDArray:
        """A row for each amplitude: qₘ, and then |Gₘ|² − |qₘ|²."""
        G, q = self.model.G, self.vectors(time)
        return np.column_stack([q, ((G - q) * (G + q)).sum(axis=1)])

    def quadratic(
        self, u: Sequence[Any], grad: Sequence[Sequence[Any]], coefficients: Any, media: Sequence[Any]
    ) -> Any:
        total = 0
        for m, stiffness in enumerate(self.stiffness.tolist()):
            *q, detuning = (coefficients[m, i] for i in range(self.model.dimension + 1))
            detuning = detuning + sum(media) * float(self.model.G[m] @ self.model.G[m])
            eta, rho = 2 * m, self.evolving + 2 * m
            a, b, c, d = u[eta], u[eta + 1], u[rho], u[rho + 1]  # η = a + ib and ρ = c + id
            grad_a, grad_b, grad_c, grad_d = grad[eta], grad[eta + 1], grad[rho], grad[rho + 1]
            laplacian = -_dot(grad_c, grad_a) - _dot(grad_d, grad_b)  # Re ρ*∇²η
            drift = 2 * (d * _dot(q, grad_a) - c * _dot(q, grad_b))  # Re ρ* 2iq·∇η
            total += stiffness * (2 * (laplacian + drift + detuning * (c * a + d * b)) - c * c - d * d)
        for i, field in enumerate(self.model._conserved, self.parts):
            total += field.stiffness / 2 * _dot(grad[i], grad[i])
        return total
