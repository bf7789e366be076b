"""A background with pieces laid over it."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import groupby
from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray

from apfc_fem.errors import InputError
from apfc_fem.initial.dislocations import Straight, lay_lines
from apfc_fem.initial.function import AmplitudeFunction, Function
from apfc_fem.initial.piece import Layer, Piece, Solid
from apfc_fem.initial.profile import Profile, ProfileFunction
from apfc_fem.initial.scene import Scene, typed
from apfc_fem.models.scales import Scales
from apfc_fem.models.term import CONSERVED
from apfc_fem.validation import Level, checked, inside

BATCH = 2**15


@dataclass(frozen=True, init=False)
class InitialState:
    """Pieces, and functions of position, laid in order over a uniform background.

    Its ``n0`` and ``psi`` are numbers or functions of position, and by default those of the model.
    """

    pieces: tuple[Piece, ...]
    n0: float | ProfileFunction | None
    psi: float | ProfileFunction | None
    _solid: ClassVar[bool]

    def __init__(
        self,
        *pieces: Piece | AmplitudeFunction,
        n0: float | ProfileFunction | None = None,
        psi: float | ProfileFunction | None = None,
    ) -> None:
        object.__setattr__(self, "pieces", tuple(map(_as_piece, pieces)))
        for name, value in (("n0", n0), ("psi", psi)):
            plain = value is not None and not callable(value)
            object.__setattr__(self, name, checked(Level, value, name) if plain else value)

    def _levels(self) -> dict[str, Any]:
        """Those of the conserved fields that are given."""
        return {name: value for name in CONSERVED if (value := getattr(self, name)) is not None}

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
    """An initial state in its scene: the fields as functions of position.

    Attributes:
        levels: A row of the conserved fields for the background, and for each piece with its own.
        scales: Those of all the phases that it holds.
    """

    def __init__(self, state: InitialState, scene: Scene) -> None:
        self.scene = scene = replace(scene, reference=_common_reference(state, scene))
        self._scenes: dict[tuple[Any, ...], Scene] = {(None,) * (1 + len(CONSERVED)): scene}
        self.keyed: list[tuple[str, Layer]] = []
        functions = {name: value for name, value in state._levels().items() if callable(value)}
        with inside("initial"):
            self.keyed += [
                (f"initial.{name}", Profile(name, each, scene)) for name, each in functions.items()
            ]
            levels = (None if name in functions else getattr(state, name) for name in CONSERVED)
            ground = self._holding(state._solid, None, *levels)
        self._background = ground.model._seated if state._solid else 0 * scene.model.amplitudes
        self._values = ground.model._values
        for _, run in groupby(state._keyed(), key=lambda item: isinstance(item[1], Straight)):
            lines, its = [], ground if state._solid else scene
            for key, piece in run:
                with inside(key):
                    if isinstance(piece, Straight):
                        lines += piece._lines(its)
                    else:
                        own = (
                            self._holding(True, piece.phase, piece.n0, piece.psi)
                            if isinstance(piece, Solid)
                            else its
                        )
                        self.keyed += [(key, layer) for layer in piece._layers(own)]
            with inside(key):
                self.keyed += [(key, layer) for layer in lay_lines(its, lines)]
        self.layers = [layer for _, layer in self.keyed]
        balls = [layer.ball or (scene.middle, np.inf) for layer in self.layers]
        self._centers = np.array([center for center, _ in balls]).reshape(-1, scene.dimension).T
        self._radii = np.array([radius for _, radius in balls])
        models = [each.model for each in self._scenes.values()]
        self.levels = np.array([model._values for model in models])
        self.scales = scene.model._scales if len(models) == 1 else Scales(scene.model, models)

    def _holding(self, solid: bool, phase: str | None, *levels: float | None) -> Scene:
        """The scene in which the model's crystal is this one."""
        if (key := (phase, *levels)) not in self._scenes:
            model = self.scene.model._holding(phase, **dict(zip(CONSERVED, levels, strict=True)))
            self._scenes[key] = replace(self.scene, model=model)
        if solid and (model := self._scenes[key].model) is not self.scene.model and model._crystal is None:
            raise InputError(model._no_crystal().problem)
        return self._scenes[key]

    def amplitudes(self, x: NDArray) -> NDArray:
        """The complex amplitudes, of shape (M, N), at the points ``x`` of shape (dimension, N)."""
        eta = np.outer(self._background, np.ones(x.shape[1], dtype=complex))
        for layer, batch, columns in self._reaching(x):
            layer.lay(batch, eta[:, columns])
        return eta

    def conserved(self, x: NDArray) -> NDArray:
        """The same for the conserved fields."""
        values = np.outer(self._values, np.ones(x.shape[1]))
        for layer, batch, columns in self._reaching(x) if len(values) else ():
            layer.mix(batch, values[:, columns])
        return values

    def fields(self, x: NDArray) -> NDArray:
        """Both in one complex array, at points in the domain. Raises an InputError if any is not finite."""
        both = np.vstack([self.amplitudes(x), self.conserved(x)])
        for row, point in np.argwhere(~np.isfinite(both))[:1]:
            names = ["the amplitudes are"] * len(self._background)
            names += [f"{field.name} is" for field in self.scene.model._conserved]
            raise InputError(f"{names[row]} not finite at {typed(x[:, point])}", "initial")
        return both

    def _reaching(self, x: NDArray) -> Iterator[tuple[Layer, NDArray, slice]]:
        """Batches of points with each layer that reaches them. Few of many seeds reach any one batch."""
        scene, x = self.scene, self.scene.wrap(x)
        for first in range(0, x.shape[1], BATCH):
            batch = x[:, first : first + BATCH]
            low, high = batch.min(axis=1), batch.max(axis=1)
            gaps = np.maximum(
                np.abs(scene.offset(self._centers, (low + high) / 2)) - (high - low)[:, None] / 2, 0
            )
            for i in np.flatnonzero(np.linalg.norm(gaps, axis=0) <= self._radii):
                yield self.layers[i], batch, slice(first, first + BATCH)


def _common_reference(state: InitialState, scene: Scene) -> NDArray:
    reference, owner = scene.reference, "model.substrate" if scene.model.substrate else ""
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
