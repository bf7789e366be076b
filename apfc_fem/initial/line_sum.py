"""The field of many parallel dislocations, at a cost for each point that doesn't grow with their number.

Places in the normal plane are complex numbers. The plane is quartered where it is asked about, until a
square has few lines near it. Those are summed one by one. The field of all others is smooth in the square,
and is a polynomial there, which each quarter inherits and adds to.
"""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np
import scipy  # which loads its interpolation on first use
from numpy.polynomial.chebyshev import chebpts1
from numpy.polynomial.legendre import leggauss
from numpy.typing import NDArray
from scipy.special import betainc, erfc

from apfc_fem.initial.volterra import line_shapes

# Chebyshev points along each side of a square, and the distance from its centre, in half sides, beyond
# which a line is far. Together they leave an error of some 10⁻⁷ Burgers vectors.
ORDER, FAR = 10, 3.0
# A square with no more lines near it than this is not quartered.
FEW = 24
# Pairs of a line and a point that are taken at once. They stay in cache.
PAIRS = 2**14
# Squares are shifted by this share of their size, so that their edges miss the round places of meshes.
ASKEW = 0.01 * (np.sqrt(2) + 1j * np.sqrt(3))
# Periodic images fade as erfc(distance / longest period), which is 1 or 0 this many periods from its middle.
FADE = 4.0
# That of the window on a row of images. It is so smooth that their sum is as good as an integral.
ROW_POWER = 5

_POINTS = chebpts1(ORDER)
_NODES = (_POINTS[:, None] + 1j * _POINTS).ravel()
# From values at the nodes to the coefficients of their polynomial.
_FIT = np.kron(*[np.linalg.inv(np.vander(_POINTS, increasing=True))] * 2)


def faded(share: NDArray, power: int = 3) -> NDArray:
    """Falls from 1 to 0 as the ``share`` goes from 0 to 1, and starts and ends as this ``power``."""
    return betainc(power, power, 1 - np.clip(share, 0, 1))


def _monomials(z: NDArray) -> NDArray:
    """A row of them for each place in the square from −1 − i to 1 + i."""
    powers = np.ones((ORDER, 2, len(z)))
    powers[1] = z.real, z.imag
    for k in range(2, ORDER):
        np.multiply(powers[k - 1], powers[1], out=powers[k])
    return (powers[:, None, 0] * powers[:, 1]).reshape(ORDER**2, len(z)).T


@dataclass(frozen=True)
class Sources:
    """Lines at ``places``, with the ``weights`` [shape, line, column] of their ``line_shapes``.

    Angles count from the direction to the ``pivot``, if there is one, so that all cuts run to it. Each line
    may have its own. This changes nothing else if the Burgers vectors that share a pivot cancel.
    """

    places: NDArray
    weights: NDArray
    core: float
    pivot: complex | NDArray | None = None

    def at(self, z: NDArray, center: complex | None = None) -> NDArray:
        """A row for each of ``z``. Without a pivot, the cuts point away from ``center``, if that is given."""
        total = np.zeros((len(z), self.weights.shape[2]))
        count = max(1, PAIRS // max(1, len(self.places)))
        away = None if center is None or self.pivot is not None else center - self.places
        for first in range(0, len(z), count):
            some = z[first : first + count, None]
            zero = away if self.pivot is None else some - self.pivot + 1e-100
            shapes = line_shapes(some - self.places, self.core, zero)
            total[first : first + count] = sum(map(np.matmul, shapes, self.weights))
        return total if away is None else total + np.angle(away) @ self.weights[0]

    def distances(self, z: complex) -> NDArray:
        """To each line, or with a pivot to its cut."""
        if self.pivot is None:
            return np.abs(z - self.places)
        cuts = self.places - self.pivot
        share = ((z - self.pivot) * cuts.conj()).real / (np.abs(cuts) ** 2 + 1e-100)
        return np.abs(z - self.pivot - share.clip(0, 1) * cuts)

    def only(self, chosen: NDArray) -> Self:
        pivot = self.pivot[chosen] if isinstance(self.pivot, np.ndarray) else self.pivot
        return replace(self, places=self.places[chosen], weights=self.weights[:, chosen], pivot=pivot)

    def condensed(self, half: float) -> Self:
        """Few with the same field far from the square of this ``half`` side about 0, which holds them all."""
        if len(self.places) <= len(_NODES):
            return self
        shares = _monomials(self.places / half) @ _FIT
        return replace(self, places=half * _NODES, weights=shares.T @ self.weights)


@dataclass
class QuadtreeCell:
    """With the lines ``near`` it, and the coefficients of the field of those ``far`` from it."""

    center: complex
    half: float
    near: Sources
    far: NDArray
    _quarters: dict[int, "QuadtreeCell"] = field(default_factory=dict)

    @classmethod
    def among(cls, sources: Sources, center: complex, half: float, others: NDArray | float = 0.0) -> Self:
        """``others`` is the field at its nodes of all lines but the ``sources``."""
        near = sources.distances(center) < FAR * half
        values = others + sources.only(~near).at(center + half * _NODES, center)
        return cls(center, half, sources.only(near), _FIT @ values)

    def at(self, z: NDArray) -> NDArray:
        if len(self.near.places) <= FEW or self.half < self.near.core:
            return self.near.at(z) + self._smooth(z)
        total = np.empty((len(z), self.far.shape[1]))
        quarters = (z.real > self.center.real) + 2 * (z.imag > self.center.imag)
        for quarter in range(4):
            if len(within := np.flatnonzero(quarters == quarter)):
                total[within] = self._quarter(quarter).at(z[within])
        return total

    def _smooth(self, z: NDArray) -> NDArray:
        return _monomials((z - self.center) / self.half) @ self.far

    def _quarter(self, which: int) -> "QuadtreeCell":
        if which not in self._quarters:
            half = self.half / 2
            center = self.center + half * (-1 - 1j, 1 - 1j, -1 + 1j, 1 + 1j)[which]
            self._quarters[which] = self.among(self.near, center, half, self._smooth(center + half * _NODES))
        return self._quarters[which]


class OpenSum:
    """In the whole plane. Unless the sources have a pivot, it is right only up to whole Burgers vectors."""

    def __init__(self, sources: Sources) -> None:
        self._sources, self._side = sources, 4 * (np.abs(sources.places).max() + sources.core)
        self._squares: dict[complex, QuadtreeCell] = {}

    def at(self, z: NDArray) -> NDArray:
        if len(self._sources.places) <= FEW:
            return self._sources.at(z)
        total, tiles = np.empty((len(z), self._sources.weights.shape[2])), np.rint(z / self._side - ASKEW)
        # Tiles grow with the distance, so that a large domain around a small cluster needs few.
        scales = 2 ** np.floor(np.log2(np.maximum(1, np.abs(tiles) / 4)))
        tiles = np.rint(z / (self._side * scales) - ASKEW)
        for scale in np.unique(scales):
            for tile in np.unique(tiles[scales == scale]):
                side, within = scale * self._side, (scales == scale) & (tiles == tile)
                if (center := side * (tile + ASKEW)) not in self._squares:
                    self._squares[center] = QuadtreeCell.among(self._sources, center, side / 2)
                total[within] = self._squares[center].at(z[within])
        return total


def periodic_sum(sources: Sources, width: float, height: float) -> QuadtreeCell:
    """In the cell about 0 of a rectangular array. The Burgers vectors must cancel.

    Unless the sources have a pivot, it is right only up to whole Burgers vectors.
    The images are summed under a smooth window that moves with the point, which makes the sum periodic.
    """
    period, radius = max(width, height), np.abs(sources.places).max() + sources.core
    center, half = period * ASKEW, period * (0.5 + abs(ASKEW))
    # Beyond this, an image is far from the square, and the square is far from it.
    close = FAR * max(half, radius) + 1.5 * min(half, radius)
    middle = close + 1.1 * half + FADE * period
    counts = (int((middle + FADE * period) / side) + 1 for side in (width, height))
    columns, rows = (np.arange(-count, count + 1) for count in counts)
    images = (width * columns[:, None] + 1j * height * rows).ravel()
    near, distant = np.abs(images) < close, replace(sources, pivot=0j).condensed(radius)
    others = np.zeros((len(_NODES), sources.weights.shape[2]))
    for some in np.array_split(images[~near], 1 + len(images) // 256):
        z = (center + half * _NODES - some[:, None]).ravel()
        window = erfc((np.abs([z.real, z.imag]) - middle) / period).prod(axis=0) / 4
        others += (window[:, None] * distant.at(z)).reshape(len(some), *others.shape).sum(axis=0)
    places = (images[near, None] + sources.places).ravel()
    pivots = None
    if sources.pivot is not None:
        pivots = (images[near, None] + np.broadcast_to(sources.pivot, sources.places.shape)).ravel()
    nearby = Sources(places, np.tile(sources.weights, (1, near.sum(), 1)), sources.core, pivots)
    return QuadtreeCell.among(nearby, center, half, others)


def rest_of_row(
    field: Callable[[NDArray], NDArray], period: complex, flat: float, fade: float, reach: float
) -> Callable[[NDArray], NDArray]:
    """What the images of a ``field`` lack of an endless row, if they are ``faded`` beyond ``flat``.

    Those that are missing lie far along the row, so their sum is an integral, and depends only on the
    distance from the row. That may be up to ``reach``.
    """
    along, scale = period / abs(period), flat + fade
    # Panels double in length, until the rest of an integrand that falls as 1/x² is of no account.
    edges = np.append(
        np.linspace(flat, scale, 4), scale * 2.0 ** np.arange(1, 22 + np.log2(1 + reach / scale))
    )
    nodes, shares = leggauss(6)
    halves = np.diff(edges)[:, None] / 2
    x = (edges[:-1, None] + halves * (1 + nodes)).ravel()
    weights = (halves * shares).ravel() * (1 - faded((x - flat) / fade, ROW_POWER)) / abs(period)
    most = np.arcsinh(1 + reach / scale)
    steps = np.linspace(-most, most, int(40 * most))
    z = along * (np.append(x, -x) + 1j * scale * np.sinh(steps)[:, None])
    spline = scipy.interpolate.make_interp_spline(
        steps, np.tile(weights, 2) @ field(z.ravel()).reshape(*z.shape, -1), k=5
    )
    return lambda z: spline(np.arcsinh((z / along).imag / scale))
