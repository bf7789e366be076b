"""The amplitude equations, split into second-order equations for ηₘ and ρₘ = 𝒢ₘηₘ."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from apfc_fem.models.amplitude import Model

# The names that ``[output] fields`` takes. The first two are written in any case.
OPTIONAL_FIELDS = ("Phi", "eta", "rho")


def _dot(first: Sequence[Any], second: Sequence[Any]) -> Any:
    return sum(p * q for p, q in zip(first, second, strict=True))


class SplitSystem:
    """L = ∫ f(η) + A Σₘ Γₘ (2 Re ρₘ*𝒢ₘηₘ − |ρₘ|²), with the Laplacian integrated by parts.

    Varying ρₘ gives ρₘ = 𝒢ₘηₘ with ∂ₙηₘ = 0 on the walls, and there L = F. Varying ηₘ gives

        ∂ηₘ/∂t = −|Gₘ|² (AΓₘ 𝒢ₘᴴρₘ + ∂f/∂ηₘ*).

    As both rows come from one functional, 𝒢ₘᴴ is the exact adjoint of the discrete 𝒢ₘ, and the
    discrete system is a gradient flow up to the walls. The fields are Re η₁, Im η₁, Re η₂, …, and
    then the same parts of ρ.
    """

    def __init__(self, model: Model) -> None:
        self.model = model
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

    def output(self, u: NDArray, extra: Iterable[str]) -> dict[str, NDArray]:
        """The point data of a frame: Φ, the amplitudes, and the ``extra`` fields among OPTIONAL_FIELDS."""
        shown = self.names if "rho" in extra else self.names[: self.evolving]
        Phi = 2 * (u[:, : self.evolving] ** 2).sum(axis=1)
        return {"Phi": Phi} | {name: u[:, i] for i, name in enumerate(shown)}

    def local(self, u: Sequence[Any], parameters: Sequence[Any]) -> Any:
        return self.model._energy(u, parameters)

    def quadratic(self, u: Sequence[Any], grad: Sequence[Sequence[Any]]) -> Any:
        total = 0
        for m, (G, stiffness) in enumerate(zip(self.model.G.tolist(), self.stiffness.tolist(), strict=True)):
            eta, rho = 2 * m, self.evolving + 2 * m  # η = a + ib and ρ = c + id
            c, d = u[rho], u[rho + 1]
            grad_a, grad_b, grad_c, grad_d = grad[eta], grad[eta + 1], grad[rho], grad[rho + 1]
            laplacian = -_dot(grad_c, grad_a) - _dot(grad_d, grad_b)  # Re ρ*∇²η
            drift = 2 * (d * _dot(G, grad_a) - c * _dot(G, grad_b))  # Re ρ* 2iG·∇η
            total += stiffness * (2 * (laplacian + drift) - c * c - d * d)
        return total
