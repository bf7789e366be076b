"""Where amplitudes on a grid have features, in the terms of the size criterion."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from apfc_fem.grid.layout import Grid
from apfc_fem.grid.method import kernel
from apfc_fem.mesh.resolution import Resolution
from apfc_fem.mesh.scan import Wishes


def survey(grid: Grid, eta: NDArray, resolution: Resolution) -> Iterator[Wishes]:
    measure = kernel("survey.c", dimension=len(grid.counts), count=len(eta)).measure
    for rows in grid.row_blocks(1):
        found = np.empty((2, rows.stop - rows.start, *grid.counts[1:]))
        measure(*grid.described(), resolution.faint, eta, rows.start, rows.stop, *found)
        sizes = resolution.size(*found)
        wanted = sizes < resolution.h_max
        index = np.argwhere(wanted)
        index[:, 0] += rows.start
        yield Wishes(grid.steps, index, grid.origin + index * grid.steps, sizes[wanted])
