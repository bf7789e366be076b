"""A background with pieces laid over it."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from numpy.typing import NDArray

from apfc_fem.errors import InputError
from apfc_fem.initial.function import AmplitudeFunction, FunctionPiece
from apfc_fem.initial.piece import Piece
from apfc_fem.models.amplitude import Model
from apfc_fem.validation import inside


@dataclass(frozen=True, init=False)
class InitialState:
    """Pieces laid in order over a uniform background."""

    pieces: tuple[Piece, ...]
    _solid: ClassVar[bool]

    def __init__(self, *pieces: Piece) -> None:
        for piece in pieces:
            if not isinstance(piece, Piece):
                raise InputError(f"takes grains, each as an argument of its own, not {piece!r}", "initial")
        object.__setattr__(self, "pieces", pieces)

    def _keyed(self) -> Iterator[tuple[str, Piece]]:
        """Each piece with the key that it has in a case file."""
        seen: Counter[str] = Counter()
        for piece in self.pieces:
            kind = type(piece).__name__.lower()
            yield f"initial.{kind}[{seen[kind]}]", piece
            seen[kind] += 1

    def _check(self, model: Model) -> None:
        for key, piece in self._keyed():
            with inside(key):
                piece._check(model)

    def _amplitudes(self, model: Model, x: NDArray) -> NDArray:
        """The complex amplitudes, of shape (M, N), at the points ``x`` of shape (dimension, N)."""
        eta = np.zeros((len(model.G), x.shape[1]), dtype=complex)
        if self._solid:
            eta += model.amplitudes[:, None]
        if x.size:
            for piece in self.pieces:
                piece._lay(model, x, eta)
        return eta


class Liquid(InitialState):
    """The melt, with grains laid over it in order."""

    _solid = False


class Crystal(InitialState):
    """The perfect crystal, with grains laid over it in order."""

    _solid = True


def as_state(initial: InitialState | AmplitudeFunction) -> InitialState:
    if isinstance(initial, InitialState):
        return initial
    if callable(initial) and not isinstance(initial, type):
        return Liquid(FunctionPiece(initial))
    raise InputError(
        f"must be Liquid(...), Crystal(...) or a function of position, not {initial!r}", "initial"
    )
