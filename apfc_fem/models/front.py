"""The equation of a solid–liquid front that the lattice planes pin."""

from dataclasses import KW_ONLY, fields
from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray

from apfc_fem.core.errors import InputError
from apfc_fem.core.validation import NonNegative, Number, Positive, description, fields_of
from apfc_fem.models.amplitude import AmplitudeModel
from apfc_fem.models.terms.term import Coefficients, Conserved


@description
class FrontEquation(AmplitudeModel):
    """The height h of a front above a plane obeys, with λ the ``drive`` and ϕ in radians,

        c₀ ∂h/∂t = λ + γ∇²h + λ|∇h|²/2 − p₀ sin(q₀h + ϕ).

    It has no lattice and no amplitudes. The height takes the place of a conserved field, but is none.
    """

    _: KW_ONLY
    drive: Number
    c0: Positive = 1.0
    gamma: Positive = 1.0
    p0: NonNegative = 1.0
    q0: Positive = 1.0
    phi: Number = 0.0

    _type: ClassVar[str] = "front"

    def __post_init__(self, _copied: bool) -> None:
        for field in fields(AmplitudeModel):
            if getattr(self, field.name) != field.default:
                raise InputError("has no place in the front equation; leave it out", field.name)

    @property
    def G(self) -> NDArray:
        return np.empty((0, 2))

    @property
    def _coefficients(self) -> Coefficients:
        raise self._no_crystal()

    @property
    def _crystal(self) -> None:
        return None

    def _no_crystal(self) -> InputError:
        return InputError("the front equation has a height, but no crystal and no amplitudes", "model.type")

    @property
    def _conserved(self) -> tuple[Conserved, ...]:
        return (Conserved("height", 0.0, self.gamma, 0.0),)

    def _table(self) -> dict[str, Any]:
        own = [key for key in fields_of(self) if key not in fields_of(AmplitudeModel)]
        return {"type": self._type} | {key: getattr(self, key) for key in own}

    @property
    def _scale(self) -> float:
        return 1 / self.q0

    @property
    def _rate(self) -> float:
        """That of pinning, or of passing the planes. With neither, that of a ripple as short as those."""
        return self.q0 * (max(self.p0, abs(self.drive)) or self.gamma * self.q0) / self.c0

    @property
    def _core_length(self) -> float:
        """The width of a step from one plane to the next."""
        return float(np.sqrt(self.gamma / (self.c0 * self._rate)))
