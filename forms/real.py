"""The phase-field limit, in which the amplitudes are real."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from apfc_fem.forms.amplitudes import AmplitudeProblem
from apfc_fem.forms.problem import dot


class RealProblem(AmplitudeProblem):
    """L = ∫ f(φ, c) + A Σₘ Γₘ (4(Gₘ·∇φₘ)² + 2χₘ∇²φₘ − χₘ²) + Σ κ|∇c|²/2, so that χₘ = ∇²φₘ.

    The amplitudes are the model's ``shapes`` times the fields. A single field has no χ.
    """

    real = True

    def _lay_out(self) -> None:
        self.shapes = shapes = self.model._shapes
        numbers = range(1, len(shapes) + 1) if self.model.phase_field == "separate" else ()
        self._name_fields([f"phi{m}" for m in numbers] or ["phi"], [f"chi{m}" for m in numbers])
        self.local_fields, self._bends, self.paired = self.evolving, len(numbers), bool(numbers)
        self.friction[: self.parts] = 2 / self.squares @ shapes**2
        bends = slice(self._bends)
        self.weights[self.evolving :][bends] = np.sqrt(self.stiffness[bends] / self.scales.rate)
        tensors = np.einsum("m,mf,mi,mj->fij", self.stiffness, shapes**2, self.model.G, self.model.G)
        self.anisotropic = not np.allclose(tensors, tensors[:, :1, :1] * np.eye(self.dimension))

    def split(self, values: NDArray) -> tuple[NDArray, NDArray]:
        return values[:, : self.parts] @ self.shapes.T + 0j, values[:, self.parts : self.evolving]

    def pack(self, eta: NDArray, conserved: NDArray) -> NDArray:
        return np.hstack([eta.real @ np.linalg.pinv(self.shapes).T, conserved])

    def rho(self, values: NDArray) -> NDArray:
        """Its real part χ."""
        found = np.zeros((len(values), len(self.shapes)), dtype=complex)
        found[:, : self._bends] = values[:, self.evolving :][:, : self._bends]
        return found

    def expanded(self, fields: Sequence[Any]) -> Sequence[Any]:
        phi = [dot(row, fields[: self.parts]) for row in self.shapes.tolist()]
        return [*(part for each in phi for part in (each, 0 * each)), *fields[self.parts : self.evolving]]

    def local(self, u: Sequence[Any], parameters: Sequence[Any]) -> Any:
        return self.model._energy(self.expanded(u), parameters)

    def quadratic(
        self, u: Sequence[Any], grad: Sequence[Sequence[Any]], coefficients: Any, media: Sequence[Any]
    ) -> Any:
        total, slopes = self._capillary(grad), [self.expanded(each) for each in zip(*grad, strict=True)]
        for m, (stiffness, G) in enumerate(zip(self.stiffness.tolist(), self.model.G.tolist(), strict=True)):
            along, chi = dot(G, [each[2 * m] for each in slopes]), self.evolving + m
            total += 4 * stiffness * along * along
            if self._bends:
                total -= stiffness * (2 * dot(grad[chi], grad[m]) + u[chi] * u[chi])
        return total
