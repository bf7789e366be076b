"""What the size criterion reads off a state: |∇Φ| and the largest |∇θₘ| in each cell."""

import functools
from pathlib import Path

import basix
import numpy as np
from numpy.typing import NDArray

from apfc_fem.mesh.cells import CELL_TYPE
from apfc_fem.mesh.resolution import Resolution
from apfc_fem.mesh.space import Space
from apfc_fem.native.compiler import Library, initializer, source


@functools.cache
def indicator_kernel(dim: int, degree: int, count: int) -> Library:
    element = basix.create_element(basix.ElementFamily.P, CELL_TYPE[dim], degree)
    center = np.full((1, dim), 1 / (dim + 1))
    # Halfway from the centre to each corner. At the corners themselves a P2 gradient overshoots.
    samples = (np.vstack([np.zeros(dim), np.eye(dim)]) + center) / 2
    tables = {
        "center": initializer(element.tabulate(1, center)[:, 0, :, 0]),
        "around": initializer(element.tabulate(1, samples)[1:, :, :, 0].mT),
    }
    path = Path(__file__).with_suffix(".c")
    return Library(source(path, dimension=dim, nodes=element.dim, count=count, **tables))


def indicators(space: Space, eta: NDArray, resolution: Resolution) -> tuple[NDArray, NDArray]:
    """``eta`` holds the complex amplitudes on the owned nodes. Collective.

    Φ is interpolated from its nodal values. Taken from the interpolated amplitudes, it would ripple
    within each cell of a turned crystal, and the ripple would pass for a defect.
    """
    rows, cells = space.halo.spread(eta.view(float)), len(space.cell_nodes)
    steepness, wavenumber = np.empty((2, cells))
    indicator_kernel(space.dimension, space.degree, eta.shape[1]).measure(
        cells,
        space.cell_nodes,
        space.reference_maps,
        len(rows),
        rows,
        resolution.faint,
        np.empty(len(rows)),
        steepness,
        wavenumber,
    )
    return steepness, wavenumber
