"""The size field of the initial state, read from the state itself rather than from a mesh.

A coarse mesh can miss a small seed altogether, and can alias a beat to a constant. So each piece of
the state is sampled on a grid that is fine enough for it, a tile at a time.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice, product

import numpy as np
from mpi4py import MPI
from numpy.typing import NDArray

from apfc_fem.errors import InputError
from apfc_fem.initial.piece import Layer
from apfc_fem.initial.state import Placed
from apfc_fem.mesh.resolution import Resolution
from apfc_fem.mesh.size_field import SizeField
from apfc_fem.parallel import together

# Points along each side of a tile, by dimension: some 30,000 points, which stay in cache.
TILE = {2: 176, 3: 32}
# The step of the difference that gives ∇η. It is far below any wavelength, so nothing aliases.
NUDGE = 1e-4
# The most samples of one piece for each rank. They take about an hour.
MOST_SAMPLES = 2e9


@dataclass(frozen=True)
class Tile:
    """Samples of the state, with a row for each point."""

    steps: NDArray
    index: NDArray
    points: NDArray
    Phi: NDArray
    steepness: NDArray
    wavenumber: NDArray


class Scan:
    """Samples ``initial`` within its scene. The ranks share the tiles. All methods are collective."""

    def __init__(self, comm: MPI.Intracomm, initial: Placed) -> None:
        self.comm, self.initial, self.scene, self.model = comm, initial, initial.scene, initial.scene.model

    def beat(self, resolution: Resolution) -> float:
        """The largest phase gradient in sound crystal."""
        sound = (self.model.amplitudes**2).sum()  # half of the crystal's Φ
        layers = self.initial.layers
        beat = max((layer.beat or 0.0 for layer in layers), default=0.0)
        with together(self.comm):
            for tile in self._tiles([layer for layer in layers if layer.beat is None], resolution):
                calm = (tile.steepness < resolution.threshold) & (tile.Phi > sound)
                beat = max(beat, tile.wavenumber[calm].max(initial=0.0))
        return self.comm.allreduce(beat, MPI.MAX)

    def size_field(self, resolution: Resolution, margin: float, most_nodes: float) -> tuple[SizeField, float]:
        """The field, and roughly how many nodes it asks for. Gives up once that passes ``most_nodes``."""
        dim = self.model.dimension
        found, nodes = [SizeField.empty(dim)], 0.0
        with together(self.comm):
            for tile in self._tiles(self.initial.layers, resolution):
                sizes = resolution.size(tile.steepness, tile.wavenumber)
                if any(layer.noise for layer in self.initial.layers):
                    sizes[:] = resolution.h_min
                wanted = sizes < resolution.h_max
                nodes += float(resolution.node_density(sizes[wanted], dim).sum() * tile.steps.prod())
                if nodes > most_nodes:
                    break
                # Where coarse cells will do, a sparser grid of larger balls says as much.
                spacing = tile.steps.max()
                stride = np.where(sizes > resolution.h_min, np.maximum(1, sizes // (2 * spacing)), 1)
                keep = wanted & (tile.index % stride[:, None] == 0).all(axis=1)
                found.append(
                    SizeField.of(tile.points[keep], stride[keep] * spacing / 2 + margin, sizes[keep])
                )
        return SizeField.union(found), self.comm.allreduce(nodes)

    def _tiles(self, layers: list[Layer], resolution: Resolution) -> Iterator[Tile]:
        scene = self.scene
        grids = []
        for support in (support for layer in layers for support in layer.supports):
            spacing = min(2 * self.model._core_length, support.detail / 2)
            if (box := support.within(scene)) is not None:
                grids.append((spacing, *box))
        # A grid that covers the whole domain makes all others needless that are no finer.
        whole = [grid for grid in grids if (grid[2] - grid[1] >= scene.extent).all()]
        if whole:
            finest = min(whole, key=lambda grid: grid[0])
            grids = [finest, *(grid for grid in grids if grid[0] < finest[0])]
        tiles = (tile for grid in grids for tile in self._cut(*grid))
        for ranges, lower, steps in islice(tiles, self.comm.rank, None, self.comm.size):
            yield self._sample(np.stack(np.meshgrid(*ranges, indexing="ij")), lower, steps, resolution)

    def _cut(
        self, spacing: float, lower: NDArray, upper: NDArray
    ) -> Iterator[tuple[list[NDArray], NDArray, NDArray]]:
        if (samples := np.prod((upper - lower) / spacing + 1)) > MOST_SAMPLES * self.comm.size:
            raise InputError(
                f"resolving the cores of this model would take {samples:.1g} samples of it; "
                "use a smaller domain or more ranks, and check model.A",
                "initial",
            )
        counts = np.ceil((upper - lower) / spacing).astype(int)
        side = TILE[len(counts)]
        for start in product(*(range(0, count, side) for count in counts)):
            # Tiles share their faces, so that every pair of neighbours is compared.
            ranges = [
                np.arange(first, min(first + side, count) + 1)
                for first, count in zip(start, counts, strict=True)
            ]
            yield ranges, lower, (upper - lower) / counts

    def _sample(self, grid: NDArray, lower: NDArray, steps: NDArray, resolution: Resolution) -> Tile:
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
            steepness = _steepness(Phi.reshape(grid.shape[1:]), steps).ravel()
            wavenumber = resolution.wavenumber(eta.T, gradient.transpose(2, 0, 1))
        return Tile(steps, index, points, Phi, np.nan_to_num(steepness), np.nan_to_num(wavenumber))


def _steepness(Phi: NDArray, steps: NDArray) -> NDArray:
    """|∇Φ| from the steeper neighbour along each axis, which sees a jump or a lone point too."""
    total = np.zeros_like(Phi)
    for axis, step in enumerate(steps):
        rise = np.moveaxis(np.abs(np.diff(Phi, axis=axis)), axis, 0) / step
        padded = np.concatenate([rise[:1], rise, rise[-1:]])
        total += np.moveaxis(np.fmax(padded[1:], padded[:-1]), 0, axis) ** 2
    return np.sqrt(total)
