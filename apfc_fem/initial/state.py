"""A background with pieces laid over it."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import groupby
from typing import ClassVar

import numpy as np
from numpy.typing import NDArray

from apfc_fem.errors import InputError
from apfc_fem.initial.dislocations import Straight, lay_lines
from apfc_fem.initial.function import AmplitudeFunction, Function
from apfc_fem.initial.piece import Layer, Piece
from apfc_fem.initial.scene import Scene
from apfc_fem.validation import inside

BATCH = 2**15


@dataclass(frozen=True, init=False)
class InitialState:
    """Pieces, and functions of position, laid in order over a uniform background."""

    pieces: tuple[Piece, ...]
    _solid: ClassVar[bool]

    def __init__(self, *pieces: Piece | AmplitudeFunction) -> None:
        object.__setattr__(self, "pieces", tuple(map(_as_piece, pieces)))

    def _keyed(self) -> Iterator[tuple[str, Piece]]:
        """Each piece with the key that it has in a case file."""
        seen: Counter[str] = Counter()
        for piece in self.pieces:
            kind = type(piece).__name__.lower()
            yield f"initial.{kind}[{seen[kind]}]", piece
            seen[kind] += 1


class Liquid(InitialState):
    """The melt, with pieces laid over it in order."""

    _solid = False


class Crystal(InitialState):
    """The perfect crystal, with pieces laid over it in order."""

    _solid = True


def _as_piece(piece: Piece | AmplitudeFunction) -> Piece:
    if isinstance(piece, Piece):
        return piece
    if callable(piece) and not isinstance(piece, type):
        return Function(piece)
    raise InputError(
        f"takes pieces such as Grain(...), or functions, each as an argument, not {piece!r}", "initial"
    )


def as_state(initial: InitialState | AmplitudeFunction) -> InitialState:
    if isinstance(initial, InitialState):
        return initial
    if callable(initial) and not isinstance(initial, type):
        return Liquid(initial)
    raise InputError(
        f"must be Liquid(...), Crystal(...) or a function of position, not {initial!r}", "initial"
    )


class Placed:
    """An initial state in its scene: amplitudes as a function of position."""

    def __init__(self, state: InitialState, scene: Scene) -> None:
        self.scene = scene = replace(scene, reference=_common_reference(state, scene))
        self._background = scene.model.amplitudes * state._solid
        self.keyed: list[tuple[str, Layer]] = []
        for _, run in groupby(state._keyed(), key=lambda item: isinstance(item[1], Straight)):
            lines = []
            for key, piece in run:
                with inside(key):
                    if isinstance(piece, Straight):
                        lines += piece._lines(scene)
                    else:
                        self.keyed += [(key, layer) for layer in piece._layers(scene)]
            with inside(key):
                self.keyed += [(key, layer) for layer in lay_lines(scene, lines)]
        self.layers = [layer for _, layer in self.keyed]
        balls = [layer.ball or (scene.middle, np.inf) for layer in self.layers]
        self._centers = np.array([center for center, _ in balls]).reshape(-1, scene.dimension).T
        self._radii = np.array([radius for _, radius in balls])

    def amplitudes(self, x: NDArray) -> NDArray:
        """The complex amplitudes, of shape (M, N), at the points ``x`` of shape (dimension, N)."""
        scene, eta = self.scene, np.outer(self._background, np.ones(x.shape[1], dtype=complex))
        x = scene.wrap(x)
        # Points come roughly in order, so few of many seeds reach any one batch.
        for first in range(0, x.shape[1], BATCH):
            batch = x[:, first : first + BATCH]
            low, high = batch.min(axis=1), batch.max(axis=1)
            gaps = np.maximum(
                np.abs(scene.offset(self._centers, (low + high) / 2)) - (high - low)[:, None] / 2, 0
            )
            for i in np.flatnonzero(np.linalg.norm(gaps, axis=0) <= self._radii):
                self.layers[i].lay(batch, eta[:, first : first + BATCH])
        return eta


def _common_reference(state: InitialState, scene: Scene) -> NDArray:
    reference, owner = scene.reference, ""
    for key, piece in state._keyed():
        with inside(key):
            needed = piece._reference(scene)
            if needed is not None and owner and not np.allclose(needed, reference, rtol=0, atol=1e-12):
                raise InputError(
                    f"counts its phases against other reference vectors than {owner}; keep one of them"
                )
        if needed is not None:
            reference, owner = needed, key
    return reference
