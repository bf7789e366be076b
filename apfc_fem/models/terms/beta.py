"""The term that raises the energy of cores and fronts."""

from dataclasses import dataclass
from typing import Any

from apfc_fem.codegen.arithmetic import dot
from apfc_fem.core.errors import InputError
from apfc_fem.models.terms.term import Term


@dataclass(frozen=True)
class CoreEnergy(Term):
    """F gains ∫ β|∇Φ|²/4."""

    beta: float

    parameters = ("beta",)

    def energy(self, u: Any) -> Any:
        return self.beta / 4 * dot(u.grad(u.Phi), u.grad(u.Phi))

    def check(self, model: Any) -> None:
        if self.beta < 0:
            problem = f"must not be negative, as {self.beta:g} is"
            raise InputError(f"{problem}; short waves would then grow, as far as the mesh resolves them")
