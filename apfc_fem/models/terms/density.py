"""A mean density that varies, and is conserved."""

from collections.abc import Sequence
from typing import Any

from apfc_fem.core.errors import InputError
from apfc_fem.core.validation import Level, NonNegative, description
from apfc_fem.models.terms.term import Conserved, Host, Term, Waves


@description
class Density(Term):
    """The atomic density becomes n = n₀(r) + Σₘ ηₘ exp(iGₘ·r) + c.c. in the polynomial of the model.

        F gains ∫ A n₀²/2 + κ|∇n₀|²/2,    ∂n₀/∂t = mobility ∇² δF/δn₀.

    ``n0`` is the density of the model's crystal, and that of the initial state unless it says otherwise.
    """

    n0: Level = 0.0
    kappa: NonNegative = 0.0
    mobility: NonNegative = 1.0

    @property
    def _field(self) -> Conserved:
        return Conserved("n0", self.n0, self.kappa, self.mobility)

    def _check(self, host: Host) -> None:
        uniform, C, D = self._parameters(host)
        if self.mobility and not self.kappa and uniform <= C * C / (3 * D):
            raise InputError(
                f"must be greater than 0 here: near n0 = {-C / (3 * D):.3g} the liquid separates into two, "
                "which would have no smallest length",
                "kappa",
            )

    def _parameters(self, host: Host) -> tuple[float, ...]:
        it = host._coefficients
        return it.uniform, it.C, it.D

    def _energy(self, waves: Waves, value: Any, parameters: Sequence[Any]) -> Any:
        (uniform, C, D), n = parameters, value
        liquid = n * n * (uniform / 2 + n * (C / 3 + n * D / 4))
        return liquid + n * ((C + 1.5 * D * n) * waves.second + D * waves.third)
