"""What every part of an initial state offers."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

from numpy.typing import NDArray

from apfc_fem.models.amplitude import Model


@dataclass(frozen=True)
class Support:
    """The box in which a piece changes the state, and the size of the smallest thing in it."""

    lower: NDArray
    upper: NDArray
    detail: float


class Piece(ABC):
    """A change that is laid over the state so far. Positions ``x`` have shape (dimension, N)."""

    @abstractmethod
    def _check(self, model: Model) -> None:
        """Raise an InputError if the piece makes no sense for this model."""

    @abstractmethod
    def _lay(self, model: Model, x: NDArray, eta: NDArray) -> None:
        """Change the amplitudes ``eta``, of shape (M, N), in place."""

    @abstractmethod
    def _support(self, model: Model) -> Support:
        """Where the first mesh must look for this piece."""

    @abstractmethod
    def _beat(self, model: Model) -> float | None:
        """The largest phase gradient away from defects, or None if it must be measured."""
