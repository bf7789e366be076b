"""What a term that is added to a model must state."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

from numpy.typing import NDArray

# The fields that a term may add. Each is a key of its term, of the initial state, and of the output.
CONSERVED = {"n0": "density", "psi": "alloy"}


@dataclass(frozen=True)
class Conserved:
    """A real field c that adds ``stiffness`` |∇c|²/2 to F, and obeys ∂c/∂t = ``mobility`` ∇²(δF/δc).

    ``value`` is the one that it has in the model's crystal.
    """

    name: str
    value: float
    stiffness: float
    mobility: float


class Waves(NamedTuple):
    """The amplitudes at a point: Re η₁, Im η₁, …, and the means of the square and the cube of their waves."""

    parts: Sequence[Any]
    second: Any
    third: Any


class Coefficients(NamedTuple):
    """A model without its terms: F = ∫ Σₘ stiffnessₘ |𝒢ₘηₘ|² + ⟨B n²/2 + C n³/3 + D n⁴/4⟩.

    ``B`` has one entry, or one for each mode. ``uniform`` takes its place for a density without waves.
    """

    stiffness: NDArray
    B: tuple[float, ...]
    C: float
    D: float
    uniform: float


class Host(Protocol):
    """What a term may ask of the model that it is in."""

    @property
    def lattice(self) -> str | None: ...

    @property
    def G(self) -> NDArray: ...

    @property
    def _coefficients(self) -> Coefficients: ...


class Term(ABC):
    """A local energy, and perhaps a conserved field."""

    @property
    def _field(self) -> Conserved | None:
        return None

    @abstractmethod
    def _check(self, host: Host) -> None:
        """Raises an InputError if it makes no sense in this model."""

    @abstractmethod
    def _parameters(self, host: Host) -> tuple[float, ...]:
        """They come back to ``_energy``, so that a new value needs no new kernel."""

    @abstractmethod
    def _energy(self, waves: Waves, value: Any, parameters: Sequence[Any]) -> Any:
        """In plain arithmetic. ``value`` is that of its field."""
