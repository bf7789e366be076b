"""A binary alloy: a conserved composition, on which the lattice spacing depends."""

from collections.abc import Sequence
from dataclasses import KW_ONLY
from typing import Any

from numpy.typing import NDArray

from apfc_fem.core.errors import InputError
from apfc_fem.core.validation import Level, NonNegative, Number, description
from apfc_fem.models.terms.eigenstrain import MOST_MISFIT
from apfc_fem.models.terms.term import Conserved, Host, Term, Waves


@description
class Alloy(Term):
    """F gains ∫ (w + YΦ)ψ²/2 + uψ⁴/4 + K|∇ψ|²/2 − 4αψ Σₘ AΓₘ|Gₘ|² Re ηₘ*𝒢ₘηₘ.

    Then ∂ψ/∂t = mobility ∇² δF/δψ, and the free crystal has the vectors Gₘ√(1 − 2αψ): Vegard's law.
    ``psi`` is the composition of the model's crystal, and that of the initial state unless it says otherwise.
    """

    _: KW_ONLY
    w: Number
    u: NonNegative
    K: NonNegative
    Y: Number = 0.0
    alpha: Number = 0.0
    psi: Level = 0.0
    mobility: NonNegative = 1.0

    def __post_init__(self) -> None:
        if abs(self.alpha * self.psi) > MOST_MISFIT:
            problem = f"times psi is the misfit, and {self.alpha * self.psi:g} is too large for any crystal"
            raise InputError(f"{problem}; write 1 % as 0.01", "alpha")

    @property
    def _field(self) -> Conserved:
        return Conserved("psi", self.psi, self.K, self.mobility)

    def _check(self, host: Host) -> None:
        if self.mobility and self.u == 0 and self.w <= 0:
            raise InputError("must be greater than 0 unless w is; otherwise the energy has no minimum", "u")

    def _parameters(self, host: Host) -> tuple[float, ...]:
        return self.w, self.u, self.Y, self.alpha, *host._coefficients.stiffness.tolist()

    def _energy(self, waves: Waves, value: Any, parameters: Sequence[Any]) -> Any:
        (w, u, Y), square = parameters[:3], value * value
        return square * ((w + Y * waves.second) / 2 + u / 4 * square)

    def _detunings(self, G: NDArray, value: Any, parameters: Sequence[Any]) -> list[tuple[Any, Any]]:
        """For each amplitude, AΓₘ and dₘ = −2αψ|Gₘ|², by which the square of its free vector changes."""
        alpha, *stiffness = parameters[3:]
        squares = (G**2).sum(axis=1).round(12).tolist()
        return [(each, -2 * g * (alpha * value)) for each, g in zip(stiffness, squares, strict=True)]
