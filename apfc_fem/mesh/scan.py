"""The size field of the initial state, read from the state itself rather than from a mesh.

A coarse mesh can miss a small seed altogether, and can alias a beat to a constant. So each piece of
the state is sampled on a grid that is fine enough for it, a tile at a time.
"""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from itertools import product
from typing import NamedTuple

import numpy as np
from mpi4py import MPI
from numpy.typing import NDArray

from apfc_fem.errors import InputError
from apfc_fem.initial.piece import Layer
from apfc_fem.initial.scene import Scene
from apfc_fem.initial.state import Placed
from apfc_fem.mesh.followed import as_wavenumber, followed, follows, spans, velocity_span
from apfc_fem.mesh.resolution import Resolution
from apfc_fem.mesh.size_field import SizeField
from apfc_fem.mesh.tiles import steepness, tiles
from apfc_fem.parallel import together

# The step of the difference that gives ∇η. It is far below any wavelength, so nothing aliases.
NUDGE = 1e-4
# The thinnest domain, in core lengths. Across less, the fourth derivatives are lost in round-off.
THINNEST = 0.01
# In its own sizes, how far a domain may lie from the origin before its cells lose too many digits.
FARTHEST = 1e6


@dataclass(frozen=True)
class Tile:
    """Samples of the state, with a row for each point. ``change`` is that of all that is followed.

    For a basis with carriers, ``shifts`` are the ∇θₘ, indexed [point, axis, amplitude].
    """

    steps: NDArray
    index: NDArray
    points: NDArray
    Phi: NDArray
    steepness: NDArray
    wavenumber: NDArray
    change: NDArray
    shifts: NDArray | None


class Beats(NamedTuple):
    """Of the phase gradients in sound crystal: the ``largest``, and half of their largest difference."""

    largest: float
    spread: float


@dataclass(frozen=True)
class Wishes:
    """The cell sizes wanted at some points of a grid, with a row for each."""

    steps: NDArray
    index: NDArray
    points: NDArray
    sizes: NDArray


def wished_field(
    wishes: Iterable[Wishes], dim: int, resolution: Resolution, margin: float, most_nodes: float
) -> tuple[SizeField, float]:
    """The field, and roughly how many nodes it asks for. Gives up once that passes ``most_nodes``."""
    found, nodes = [SizeField.empty(dim)], 0.0
    for each in wishes:
        sizes, spacing = each.sizes, each.steps.max()
        wanted = sizes < resolution.h_max
        nodes += float(resolution.node_density(sizes[wanted], dim).sum() * each.steps.prod())
        if nodes > most_nodes:
            break
        # Where coarse cells will do, a sparser grid of larger balls says as much.
        stride = np.where(sizes > resolution.h_min, np.maximum(1, sizes // (2 * spacing)), 1)
        keep = wanted & (each.index % stride[:, None] == 0).all(axis=1)
        found.append(SizeField.of(each.points[keep], stride[keep] * spacing / 2 + margin, sizes[keep]))
    return SizeField.union(found), nodes


def _refuse_out_of_scale(scene: Scene) -> None:
    if (thinnest := scene.extent.min()) < THINNEST * (core := scene.model._core_length):
        raise InputError(
            f"is only {thinnest:g} across, but the cores of this model are {core:.3g} wide; lengths are in "
            "units where the shortest reciprocal vector is 1, so enlarge it, or check model.A",
            "domain",
        )
    if (np.abs(scene.middle) > FARTHEST * scene.extent).any():
        raise InputError("lies too far from the origin for its size; move it there", "domain")


def uneven_levels(comm: MPI.Intracomm, initial: Placed) -> NDArray:
    """The least and the largest conserved fields, as two rows, if any layer is uneven. Collective."""
    return _reach(comm, initial.scene, [layer for layer in initial.layers if layer.uneven], initial.conserved)


def _reach(
    comm: MPI.Intracomm, scene: Scene, layers: list[Layer], fields: Callable[[NDArray], NDArray]
) -> NDArray:
    """The same for any ``fields``, within these layers."""
    found = [fields(np.empty((scene.dimension, 0))).T]
    supports = [support for layer in layers for support in layer.supports]
    with together(comm), np.errstate(all="ignore"):
        for grid, lower, steps in tiles(comm, scene, supports, "initial"):
            values = fields((lower + grid.reshape(len(grid), -1).T * steps).T)
            found.append(_extremes(values.T[np.isfinite(values).all(axis=0)]))
    return _extremes(np.concatenate(comm.allgather(np.concatenate(found))))


def _extremes(rows: NDArray) -> NDArray:
    return np.array([rows.min(axis=0), rows.max(axis=0)]) if len(rows) else rows


class Scan:
    """Samples ``initial`` within its scene. The ranks share the tiles. All methods are collective.

    If the beats are ``carried``, cells follow only their change.
    """

    def __init__(self, comm: MPI.Intracomm, initial: Placed, carried: bool = False) -> None:
        self._carried = carried
        self.comm, self.initial, self.scene, self.model = comm, initial, initial.scene, initial.scene.model
        self._noisy = any(layer.noise for layer in initial.layers)
        _refuse_out_of_scale(self.scene)
        self.spans = spans(self.model, np.ptp(initial.levels, axis=0))
        if self.model.hydrodynamics:
            reach = _reach(comm, self.scene, initial.layers, initial.velocity)
            shared = velocity_span(self.model, np.diff(reach, axis=0))
            self.spans = np.append(self.spans, [shared] * self.scene.dimension)

    def beats(self, resolution: Resolution, with_rest: bool = False) -> Beats:
        """``with_rest``, the spread takes in a crystal that has no beat, even if the state holds none."""
        sound = (self.model.amplitudes**2).sum()  # half of the crystal's Φ
        layers, dim = self.initial.layers, self.scene.dimension
        beat = max((layer.beat or 0.0 for layer in layers), default=0.0)
        ways = np.array([way for way in product((-1, 0, 1), repeat=dim) if any(way)], dtype=float)
        ways /= np.linalg.norm(ways, axis=1, keepdims=True)
        known = [np.zeros((int(with_rest or self.initial.at_rest), dim, dim)), *(it.slopes for it in layers)]
        shifts = (self.model.G @ np.concatenate([it for it in known if it is not None])).mT
        reach = (ways @ shifts).max(axis=0, initial=-np.inf)
        with together(self.comm):
            for tile in self._tiles([layer for layer in layers if layer.beat is None], resolution):
                calm = (tile.steepness < resolution.threshold) & (tile.Phi > sound)
                beat = max(beat, tile.wavenumber[calm].max(initial=0.0))
                if tile.shifts is not None:
                    reach = np.maximum(reach, (ways @ tile.shifts[calm]).max(axis=0, initial=-np.inf))
        self.comm.Allreduce(MPI.IN_PLACE, reach, MPI.MAX)
        grain = max((layer.beat or 0.0 for layer in layers if layer.noise), default=0.0)
        return Beats(self.comm.allreduce(beat, MPI.MAX), max(float((reach + reach[::-1]).max()) / 2, grain))

    def wishes(self, resolution: Resolution) -> Iterator[Wishes]:
        """Those of this rank's tiles. It is not collective."""
        for tile in self._tiles(self.initial.layers, resolution):
            yield Wishes(tile.steps, tile.index, tile.points, self.sizes(tile, resolution))

    def sizes(self, tile: Tile, resolution: Resolution) -> NDArray:
        beats = 0.0 if self._carried else tile.wavenumber
        sizes = resolution.size(tile.steepness, np.maximum(beats, tile.change))
        return np.full_like(sizes, resolution.h_min) if self._noisy else sizes

    def _tiles(self, layers: list[Layer], resolution: Resolution) -> Iterator[Tile]:
        supports = [support for layer in layers for support in layer.supports]
        for tile in tiles(self.comm, self.scene, supports, "initial"):
            yield self.sample(*tile, resolution)

    def sample(self, grid: NDArray, lower: NDArray, steps: NDArray, resolution: Resolution) -> Tile:
        index = grid.reshape(len(grid), -1).T
        points = lower + index * steps
        inward = np.where(points < self.scene.middle, NUDGE, -NUDGE)
        with np.errstate(all="ignore"):  # a function need not be defined outside the domain
            eta = self.initial.amplitudes(points.T)
            gradient = np.array(
                [
                    (self.initial.amplitudes((points + inward * axis).T) - eta) / (inward @ axis)
                    for axis in np.eye(len(grid))
                ]
            )
            Phi = 2 * (np.abs(eta) ** 2).sum(axis=0)
            slope = steepness(Phi.reshape(grid.shape[1:]), steps).ravel()
            wavenumber = resolution.wavenumber(eta.T, gradient.transpose(2, 0, 1))
            change = np.zeros(len(points))
            if follows(self.model):
                scalars = followed(self.model, eta.T, self.initial.conserved(points.T).T).T
                scalars = np.vstack([scalars, self.initial.velocity(points.T)])
                slopes = [steepness(each.reshape(grid.shape[1:]), steps).ravel() for each in scalars]
                change = as_wavenumber(np.transpose(slopes), self.spans)
            shifts = None
            if self._carried:
                shifts, bends = _bends(eta, gradient, grid.shape[1:], steps, resolution.faint)
                change = np.fmax(change, np.sqrt(bends))
        slope, wavenumber, change = map(np.nan_to_num, (slope, wavenumber, change))
        return Tile(steps, index, points, Phi, slope, wavenumber, change, shifts)


def _bends(
    eta: NDArray, gradient: NDArray, shape: tuple[int, ...], steps: NDArray, faint: float
) -> tuple[NDArray, NDArray]:
    """The ∇θₘ on a tile, and the largest of their slopes, which fades to 0 in the liquid."""
    squares = eta.real**2 + eta.imag**2
    shifts = np.nan_to_num((eta.conj() * gradient).imag / (squares + (1e-3 * faint) ** 2))
    rises = np.array([[steepness(each.reshape(shape), steps).ravel() for each in along] for along in shifts])
    bends = np.linalg.norm(rises, axis=0) * (squares / (squares + faint**2)) ** 2
    return shifts.transpose(2, 0, 1), bends.max(axis=0)
