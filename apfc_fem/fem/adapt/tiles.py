"""Grids over the supports of functions of position, cut into tiles that the ranks share."""

from collections.abc import Iterable, Iterator
from itertools import islice, product

import numpy as np
from mpi4py import MPI
from numpy.typing import NDArray

from apfc_fem.core.errors import InputError
from apfc_fem.initial.context import InitialContext
from apfc_fem.initial.piece import Support

# Points along each side of a tile, by dimension: some 30,000 points, which stay in cache.
TILE = {2: 176, 3: 32}
# The fewest steps along a side, which a third difference takes.
FEWEST = 3
# The most samples of one support for each rank. They take about an hour.
MOST_SAMPLES = 2e9

# Whole-number coordinates [axis, …], the origin, and the step along each axis.
Tile = tuple[NDArray, NDArray, NDArray]


def tiles(
    comm: MPI.Intracomm,
    context: InitialContext,
    supports: Iterable[Support],
    key: str,
    widest: float = np.inf,
) -> Iterator[Tile]:
    """This rank's tiles. No step is over the ``widest``."""
    grids = []
    for support in supports:
        spacing = min(2 * context.model.scales.core_length, support.detail / 2, widest)
        if (box := support.within(context)) is not None:
            grids.append((spacing, *box))
            if (samples := np.prod((box[1] - box[0]) / spacing + 1)) > MOST_SAMPLES * comm.size:
                problem = f"resolving the cores of this model would take {samples:.1g} samples of it"
                raise InputError(f"{problem}; use a smaller domain or more ranks, and check model.A", key)
    # A grid that covers the whole domain makes all others needless that are no finer.
    whole = [grid for grid in grids if (grid[2] - grid[1] >= context.extent).all()]
    if whole:
        finest = min(whole, key=lambda grid: grid[0])
        grids = [finest, *(grid for grid in grids if grid[0] < finest[0])]
    every = (tile for grid in grids for tile in _cut(*grid))
    for ranges, lower, steps in islice(every, comm.rank, None, comm.size):
        yield np.stack(np.meshgrid(*ranges, indexing="ij")), lower, steps


def _cut(spacing: float, lower: NDArray, upper: NDArray) -> Iterator[tuple[list[NDArray], NDArray, NDArray]]:
    counts = np.ceil((upper - lower) / spacing).astype(int).clip(FEWEST)
    side = TILE[len(counts)]
    for start in product(*(range(0, count, side) for count in counts)):
        # Tiles share their faces, so that every pair of neighbours is compared.
        ranges = [
            np.arange(min(first, count - FEWEST), min(first + side, count) + 1)
            for first, count in zip(start, counts, strict=True)
        ]
        yield ranges, lower, (upper - lower) / counts


def steepness(values: NDArray, steps: NDArray) -> NDArray:
    """|∇f| on a tile, from the steeper neighbour along each axis, which sees a lone point too."""
    total = np.zeros_like(values)
    for axis, step in enumerate(steps):
        rise = np.moveaxis(np.abs(np.diff(values, axis=axis)), axis, 0) / step
        padded = np.concatenate([rise[:1], rise, rise[-1:]])
        total += np.moveaxis(np.fmax(padded[1:], padded[:-1]), 0, axis) ** 2
    return np.sqrt(total)
