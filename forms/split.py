"""The amplitude equations, split into second-order equations for ηₘ and ρₘ = 𝒢ₘηₘ."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from apfc_fem.models.amplitude import Model


def _dot(first: Sequence[Any], second: Sequence[Any]) -> Any:
    return sum(p * q for p, q in zip(first, second, strict=True))


class SplitSystem:
    """L = ∫ f(η) + A Σₘ Γₘ (2 Re ρₘ*𝒢ₘηₘ − |ρₘ|²), with the Laplacian integrated by parts.

    Varying ρₘ gives ρₘ = 𝒢ₘηₘ with ∂ₙηₘ = 0 on the walls, and there L = F. Varying ηₘ gives

        ∂ηₘ/∂t = −|Gₘ|² (AΓₘ 𝒢ₘᴴρₘ + ∂f/∂ηₘ*).

    As both rows come from one functional, 𝒢ₘᴴ is the exact adjoint of the discrete 𝒢ₘ, and the
    discrete system is a gradient flow up to the walls. The fields are Re η₁, Im η₁, Re η₂, …, and
    then the same parts of ρ.

    Phases count against the vectors qₘ = Gₘ R, where R is ``reference(time)``; a uniform strain ε
    makes it 1 − ε. An ``eigenstrain`` ε*(r) makes the free vectors βGₘ, with β = 1/(1 + ε*). In general,
    then, 𝒢ₘ = ∇² + 2i qₘ·∇ + β²|Gₘ|² − |qₘ|².
    """

    def __init__(
        self,
        model: Model,
        reference: Callable[[float], NDArray] | None = None,
        eigenstrain: Callable[[NDArray], NDArray] | None = None,
    ) -> None:
        self.model, self.eigenstrain = model, eigenstrain
        self.media: tuple[Callable[[NDArray], NDArray], ...] = (
            () if eigenstrain is None else (lambda x: (1 + eigenstrain(x)) ** -2 - 1,)  # β² − 1
        )
        self.reference = reference or (lambda _: np.eye(model.dimension))
        count = len(model.G)
        squares = (model.G**2).sum(axis=1)
        self.stiffness = model.A * model.Gamma
        self.names = tuple(
            f"{field}{m + 1}_{part}"
            for field in ("eta", "rho")
            for m in range(count)
            for part in ("re", "im")
        )
        self.evolving = 2 * count
        self.friction = np.repeat(2 / squares, 2)  # δ/δη* is half of δ/δ(Re η) + i δ/δ(Im η)
        self.groups = tuple(range(2 * m, 2 * m + 2) for m in range(count))
        self.weights = np.concatenate(
            [np.ones(2 * count), np.repeat(np.sqrt(self.stiffness / model._rate), 2)]
        )
        self.parameters = model._parameters
        self.scale = model._scale
        self.fastest_rate = model._rate * float(squares.max())
        self.energy_law = model._energy_law

    def local(self, u: Sequence[Any], parameters: Sequence[Any]) -> Any:
        return self.model._energy(u, parameters)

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
        return total
