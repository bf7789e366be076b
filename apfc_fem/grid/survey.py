"""Where fields on a grid have features, in the terms of the size criterion."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from apfc_fem.grid.layout import Grid
from apfc_fem.grid.method import kernel
from apfc_fem.mesh.followed import as_wavenumber, followed, follows, spans
from apfc_fem.mesh.resolution import Resolution
from apfc_fem.mesh.scan import Wishes
from apfc_fem.mesh.tiles import steepness
from apfc_fem.models.amplitude import AmplitudeModel


def survey(grid: Grid, model: AmplitudeModel, fields: NDArray, resolution: Resolution) -> Iterator[Wishes]:
    count = len(model.G)
    measure = kernel("survey.c", dimension=len(grid.counts), count=count).measure
    shaped = grid.shaped(fields[: count + len(model._conserved)])
    its_spans = spans(model, np.array([np.ptp(field.real) for field in shaped[count:]]))
    for rows in grid.row_blocks(1):
        found = np.empty((2, rows.stop - rows.start, *grid.counts[1:]))
        measure(*grid.described(), resolution.faint, fields, rows.start, rows.stop, *found)
        if model._nonlocal:  # which lets faint short waves run through the crystal
            found[0] = np.inf
        elif follows(model):
            # With a rim from across the periodic faces. Beside a wall, that only asks for more than it needs.
            rim = [np.arange(rows.start - 1, rows.stop + 1), *(np.arange(-1, n + 1) for n in grid.counts[1:])]
            block = shaped[:, *np.ix_(*(index % n for index, n in zip(rim, grid.counts, strict=True)))]
            values = block.reshape(len(block), -1).T
            scalars = followed(model, values[:, :count], values[:, count:].real).T.reshape(
                -1, *block.shape[1:]
            )
            slopes = np.stack([steepness(each, grid.steps) for each in scalars], axis=-1)
            found[1] = np.maximum(found[1], as_wavenumber(slopes[*[slice(1, -1)] * len(rim)], its_spans))
        sizes = resolution.size(*found)
        wanted = sizes < resolution.h_max
        index = np.argwhere(wanted)
        index[:, 0] += rows.start
        yield Wishes(grid.steps, index, grid.origin + index * grid.steps, sizes[wanted])
