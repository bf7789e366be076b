"""Dislocations, which displace the crystal that is there: ηₘ ← ηₘ exp(−i Gₘ·u), with empty cores."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from itertools import product

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import null_space

from apfc_fem.core.errors import InputError
from apfc_fem.core.validation import Place, Point, Positive, description
from apfc_fem.initial.line_sum import FEW, OpenSum, Sources, periodic_sum
from apfc_fem.initial.piece import Layer, Piece, Support
from apfc_fem.initial.scene import Scene, typed
from apfc_fem.initial.volterra import emptied, line_weights, loop_displacement

# A Burgers vector within this share of its length of a lattice vector is that vector.
ROUNDING = 2e-3
# Some twenty lattice spacings. A far longer vector would be within ROUNDING of a lattice vector by chance.
LONGEST = 150.0
# In core lengths, the reach of a core's features.
FEATURES = 16.0
# The periods over which the images of a row of lines fade out. The field of a loop falls off faster and
# costs more, so the nearest images do.
LINE_FADE, LOOP_FADE = 3.0, 0.75

# From offsets to the displacement, and the logarithm of the factor on each modulus.
Field = Callable[[NDArray], tuple[NDArray, NDArray]]


def lattice_vector(scene: Scene, value: Point) -> NDArray:
    given = scene.vector(value, "burgers")
    if np.linalg.norm(given) > LONGEST:
        near = scene.translations.around(np.zeros_like(given), 1)
        problem = f"is longer than {LONGEST:g}, which no dislocation is"
        raise InputError(f"{problem}; the shortest lattice vectors are like {typed(near[0])}", "burgers")
    near = scene.translations.around(given, 3 * scene.dimension - 2)
    if np.linalg.norm(near[0] - given) > ROUNDING * np.linalg.norm(near[0]):
        raise InputError(
            f"{typed(given)} is no lattice vector; the nearest are {', '.join(map(typed, near))}", "burgers"
        )
    return near[0]


def _windings(scene: Scene, burgers: NDArray) -> NDArray:
    """How often each amplitude winds around a line, or around each of several."""
    return np.abs(np.rint(burgers @ scene.model.G.T / (2 * np.pi)))


class Displaced(Layer):
    """Lays a ``field`` around ``center`` that fades far away.

    Along the ``periods`` it is summed over its images, under a smooth window. The sum is exactly
    periodic. The window is 1 out to ``flat``, which must cover the cuts, and falls to 0
    over ``fade`` periods.
    """

    def __init__(
        self,
        scene: Scene,
        field: Field,
        center: NDArray,
        flat: float,
        fade: float,
        periods: NDArray,
        supports: list[Support],
    ) -> None:
        self._scene, self._field, self._center, self._periods = scene, field, center, periods
        self._flat, self._fade = flat, fade * periods.max(initial=0.0)
        self.supports = supports

    def lay(self, x: NDArray, eta: NDArray) -> None:
        offset, lengths = self._scene.offset(x, self._center), self._periods.sum(axis=1)
        axes = self._periods.argmax(axis=1)
        total, logarithm = np.zeros_like(x), np.zeros(eta.shape)
        counts = np.ceil((self._flat + self._fade) / lengths - 0.5).astype(int)
        for image in product(*(range(-count, count + 1) for count in counts)):
            shifted = offset + (np.array(image) @ self._periods)[:, None]
            fade = np.clip((np.abs(shifted[axes]) - self._flat) / self._fade, 0, 1)
            window = (1 - fade**3 * (10 - 15 * fade + 6 * fade**2)).prod(axis=0)
            near = np.flatnonzero(window > 0)
            u, factors = self._field(shifted[:, near])
            total[:, near] += window[near] * u
            logarithm[:, near] += window[near] * factors
        eta *= np.exp(logarithm - 1j * (self._scene.model.G @ total))


@dataclass(frozen=True)
class Line:
    """A straight dislocation. In 2D its direction is out of the plane, and has no entries in it."""

    position: NDArray
    burgers: NDArray
    direction: NDArray

    def plane(self) -> NDArray:
        """Two rows that span the normal plane, right-handed about the line."""
        if len(self.direction) == 2:
            return np.eye(2)
        first = null_space(self.direction[None])[:, 0]
        return np.array([first, np.cross(self.direction, first)])

    def support(self, reach: float) -> Support:
        half = np.where(self.direction == 0, reach, np.inf)
        return Support(self.position - half, self.position + half)


def lay_lines(scene: Scene, lines: Sequence[Line]) -> list[Layer]:
    """A layer for each family of parallel lines."""
    families: list[list[Line]] = []
    for line in lines:
        for family in families:
            cosine = 1.0 if scene.dimension == 2 else float(line.direction @ family[0].direction)
            if abs(cosine) > 1 - 1e-12:
                family.append(Line(line.position, np.sign(cosine) * line.burgers, family[0].direction))
                break
        else:
            families.append([line])
    return [_family(scene, family) for family in families]


def _family(scene: Scene, lines: list[Line]) -> Layer:
    plane, core = lines[0].plane(), scene.model._core_length
    periods = scene.periods[~scene.aligned(lines[0].direction, "direction")]
    if len(periods) == 2:  # along them, and as right-handed as before
        sides = periods / periods.sum(axis=1, keepdims=True)
        plane = sides * [[1], [np.sign(np.linalg.det(sides @ plane.T))]]
    to_complex = plane[0] + 1j * plane[1]
    net = np.sum([line.burgers for line in lines], axis=0)
    if len(periods) and np.linalg.norm(net) > 1e-6:
        along = f" along {typed(lines[0].direction)}" if scene.dimension == 3 else ""
        raise InputError(
            f"the dislocations{along} that follow one another here add up to {typed(net)}, but in a periodic "
            f"box they must cancel; add one with burgers = {typed(-net)}",
            "burgers",
        )
    positions = np.array([line.position for line in lines])
    center = (positions.min(axis=0) + positions.max(axis=0)) / 2
    places = (positions - center) @ to_complex
    if len(periods) and (spread := np.abs(places).max()) > np.linalg.norm(scene.extent):
        raise InputError(
            f"these dislocations lie {2 * spread:g} apart, which is several times around the periodic box; "
            "bring them into it"
        )

    burgers, flat = np.array([line.burgers for line in lines]), np.abs(places).max() + core
    weights = line_weights(burgers, plane, _windings(scene, burgers))
    sources = Sources(places, weights, core, places[0] if len(periods) else None)
    total: Callable[[NDArray], NDArray]
    if len(scene.model._phases) > 1:  # the other solid would show a cut, so each must stay where it is
        total = sources.at
    elif len(periods) == 2:
        total, periods = periodic_sum(sources, *periods.sum(axis=1)).at, periods[:0]
    else:
        total = _in_a_row(sources, flat) if len(periods) else OpenSum(sources).at

    def field(offset: NDArray) -> tuple[NDArray, NDArray]:
        rows = total(to_complex @ offset).T
        return rows[: len(offset)], rows[len(offset) :]

    return Displaced(scene, field, center, flat, LINE_FADE, periods, _supports(lines, FEATURES * core))


def _supports(lines: list[Line], reach: float) -> list[Support]:
    """One for each line, or one for all if that has fewer points to look at."""
    each = [line.support(reach) for line in lines]
    whole = Support(np.min([it.lower for it in each], axis=0), np.max([it.upper for it in each], axis=0))
    sides = (whole.upper - whole.lower)[lines[0].direction == 0]
    return [whole] if len(lines) > FEW and (sides / (2 * reach)).prod() < len(lines) else each


def _in_a_row(sources: Sources, flat: float) -> Callable[[NDArray], NDArray]:
    """Their sum for images that fade beyond ``flat``. A part of a Burgers vector shows, so no cut may."""
    inner, outer = OpenSum(replace(sources, pivot=None)), OpenSum(sources)

    def total(z: NDArray) -> NDArray:
        rows, within = np.empty((len(z), sources.weights.shape[2])), np.abs(z) < flat
        rows[within], rows[~within] = inner.at(z[within]), outer.at(z[~within])
        return rows

    return total


class Straight(Piece):
    """Straight dislocations. Those that follow one another are laid together, so that they can cancel."""

    def _lines(self, scene: Scene) -> list[Line]:
        raise NotImplementedError

    def _place(self, scene: Scene) -> NDArray:
        """A point in the crystal that they belong to."""
        raise NotImplementedError

    def _layers(self, scene: Scene) -> list[Layer]:
        return lay_lines(scene, self._lines(scene))


def _direction(scene: Scene, value: Point | None) -> NDArray:
    if scene.dimension == 2:
        if value is not None:
            raise InputError(
                "has no meaning in 2D, where lines run out of the plane; leave it out", "direction"
            )
        return np.zeros(2)
    if value is None:
        raise InputError("is missing; a line in 3D needs one, such as [0, 0, 1]", "direction")
    direction = scene.direction(value, "direction")
    scene.aligned(direction, "direction")
    return direction


@description
class Dislocation(Straight):
    """A point in 2D, or a line along ``direction`` in 3D, with ∮du = ``burgers`` right-handed about it."""

    position: Place
    burgers: Point
    direction: Point | None = None

    def _lines(self, scene: Scene) -> list[Line]:
        position, burgers = scene.vector(self.position, "position"), lattice_vector(scene, self.burgers)
        return [Line(position, burgers, _direction(scene, self.direction))]

    def _place(self, scene: Scene) -> NDArray:
        return scene.vector(self.position, "position")


@description
class Dipole(Straight):
    """``burgers`` at ``center`` + ``separation``/2, and its opposite at ``center`` − ``separation``/2."""

    center: Place
    separation: Point
    burgers: Point
    direction: Point | None = None

    def _lines(self, scene: Scene) -> list[Line]:
        center, half = scene.vector(self.center, "center"), scene.vector(self.separation, "separation") / 2
        burgers, direction = lattice_vector(scene, self.burgers), _direction(scene, self.direction)
        if np.linalg.norm(half - direction * (direction @ half)) < 1e-9:
            raise InputError("puts both dislocations in one place, where they cancel", "separation")
        return [Line(center + half, burgers, direction), Line(center - half, -burgers, direction)]

    def _place(self, scene: Scene) -> NDArray:
        return scene.vector(self.center, "center") + scene.vector(self.separation, "separation") / 2


@description
class Loop(Piece):
    """A circular dislocation in 3D, which runs anticlockwise about ``normal``."""

    center: Place
    radius: Positive
    normal: Point
    burgers: Point

    def _layers(self, scene: Scene) -> list[Layer]:
        if scene.dimension != 3:
            raise InputError("loops need a 3D lattice; in 2D use a dipole")
        center, normal = scene.vector(self.center, "center"), scene.direction(self.normal, "normal")
        burgers, core = lattice_vector(scene, self.burgers), scene.model._core_length
        if scene.periodic.any() and self.radius > scene.extent.max():
            raise InputError("takes the loop several times around the periodic box; lower it", "radius")

        def field(offset: NDArray) -> tuple[NDArray, NDArray]:
            u, distance = loop_displacement(offset, self.radius, normal, burgers, core)
            return u, np.outer(_windings(scene, burgers), emptied(distance, core))

        half = self.radius * np.sqrt(np.maximum(0, 1 - normal**2)) + FEATURES * core
        return [
            Displaced(
                scene,
                field,
                center,
                self.radius + core,
                LOOP_FADE,
                scene.periods,
                [Support(center - half, center + half)],
            )
        ]
