"""Fields on a grid in blocks of samples, and what those say of the mesh that shows them and of growth."""

from collections.abc import Iterator, Sequence

import numpy as np
from numpy.typing import NDArray

from apfc_fem.core.support import Feature
from apfc_fem.fem.adapt.indicators.indicator import Indicator, finest_on_grid
from apfc_fem.fem.adapt.indicators.samples import Samples
from apfc_fem.fem.adapt.initial_sampler import SizeSamples
from apfc_fem.fem.adapt.resolution import Resolution
from apfc_fem.grid.layout import Grid
from apfc_fem.models.base import BaseModel
from apfc_fem.models.thermo.instability import Instability

# The points by which a block is widened before and after, for its differences.
RIM = 1, 2
# The fewest rows in a block, so that its rim is a small part of it.
ROWS = 16


def blocks(
    grid: Grid, model: BaseModel, fields: NDArray, time: float, faint: float
) -> Iterator[tuple[int, Samples]]:
    """The first row of each, and its samples with their rim, which is a mirror image beyond a wall."""
    count, shaped = len(model.G), grid.shaped(fields[: len(model.G) + len(model.scalars)])
    parts = [part for eta in shaped[:count] for part in (eta.real, eta.imag)]
    ranges = np.array([np.ptp(part) for part in (*parts, *shaped[count:].real)])
    around = grid.widened(RIM)
    height = max(ROWS, grid.row_blocks(count)[0].stop)
    for first in range(0, grid.counts[0], height):
        index = np.ix_(around[0][first : first + height + sum(RIM)], *around[1:])
        block = np.moveaxis(shaped, 0, -1)[index]
        rows = np.ascontiguousarray(block).reshape(-1, len(shaped))
        parted = rows[:, :count], rows[:, count:].real, rows[:, :0].real
        places = np.stack(np.broadcast_arrays(*index), axis=-1).reshape(len(rows), -1)
        points = grid.origin + grid.steps * places
        yield first, Samples(model, block.shape[:-1], grid.steps, points, time, *parted, ranges, faint)


def size_samples(
    grid: Grid,
    model: BaseModel,
    fields: NDArray,
    time: float,
    indicators: Sequence[Indicator],
    resolution: Resolution,
) -> Iterator[SizeSamples]:
    for first, samples in blocks(grid, model, fields, time, resolution.faint):
        if Feature.NONLOCAL in model.features:  # which lets faint short waves run through the crystal
            sizes = np.full(samples.shape, resolution.h_min)
        else:
            sizes = finest_on_grid(indicators, samples, resolution).reshape(samples.shape)
        sizes = sizes[*[slice(RIM[0], -RIM[1])] * sizes.ndim]
        wanted = sizes < resolution.h_max
        index = np.argwhere(wanted)
        index[:, 0] += first
        yield SizeSamples(grid.steps, index, grid.origin + index * grid.steps, sizes[wanted])


def fastest_growth(
    instability: Instability, grid: Grid, model: BaseModel, fields: NDArray, time: float, share: float
) -> float:
    """The highest rate at any point where an unstable phase is disturbed by less than this ``share``."""
    found = 0.0
    for _, samples in blocks(grid, model, fields, time, 0.0):
        eta, scalars = np.ascontiguousarray(samples.eta), samples.scalars
        found = max(found, instability.in_melt(samples.values, share).max())
        if instability.separates:
            gradients = np.transpose([samples.gradient_norm(each) for each in scalars.T])
            found = max(found, instability.in_spinodal(eta, scalars, gradients, share)[0].max())
    return float(found)
