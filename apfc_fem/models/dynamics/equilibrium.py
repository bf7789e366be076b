"""How a crystal is kept in mechanical equilibrium."""

from collections.abc import Mapping
from typing import Annotated, Any

from pydantic import PlainValidator

from apfc_fem.core.validation import Positive, checked, description, one_of, table_of

Method = Annotated[str, one_of("phase-relaxation", "smooth-distortion")]


@description
class Equilibrium:
    """The phases shift at every moment so that no elastic force is left, by one of two methods.

    Strain relaxes within the time ``lag``, at any wavelength. By default that is a small share of the
    fastest local time.
    """

    method: Method = "phase-relaxation"
    lag: Positive | None = None


def _equilibrium(value: Any) -> Equilibrium | None:
    if isinstance(value, Mapping | Equilibrium | None):
        return checked(Annotated[Any, table_of(Equilibrium)], value, "")
    return Equilibrium(checked(Method, value, ""))


# The name of a method stands for its table.
EquilibriumValue = Annotated[Equilibrium | None, PlainValidator(_equilibrium)]
