"""|∇Φ|, the largest |∇θₘ| and other gradients of a state, in each cell."""

import functools
from pathlib import Path

import basix
import numpy as np
from mpi4py import MPI
from numpy.typing import NDArray

from apfc_fem.codegen.compiler import Library, initializer, source
from apfc_fem.domain.mesh.cells import CELL_TYPE
from apfc_fem.fem.space.space import Space

# Rows that are taken as one.
FOLD = 64


def _samples(dim: int) -> NDArray:
    """Halfway from the centre to each corner. At the corners themselves a P2 gradient overshoots."""
    return (np.vstack([np.zeros(dim), np.eye(dim)]) + 1 / (dim + 1)) / 2


@functools.cache
def gradient_kernel(dim: int, degree: int, count: int) -> Library:
    element = basix.create_element(basix.ElementFamily.P, CELL_TYPE[dim], degree)
    center = np.full((1, dim), 1 / (dim + 1))
    tables = {
        "center": initializer(element.tabulate(1, center)[:, 0, :, 0]),
        "around": initializer(element.tabulate(1, _samples(dim))[1:, :, :, 0].mT),
    }
    path = Path(__file__).with_suffix(".c")
    return Library(source(path, dimension=dim, nodes=element.dim, count=count, **tables))


def steepness_and_beats(space: Space, eta: NDArray, faint: float) -> tuple[NDArray, NDArray]:
    """``eta`` holds the complex amplitudes on the owned nodes. Collective.

    Φ is interpolated from its nodal values. Taken from the interpolated amplitudes, it would ripple
    within each cell of a turned crystal, and the ripple would pass for a defect.
    """
    rows, cells = space.halo.spread(eta.view(float)), len(space.cell_nodes)
    steepness, wavenumber = np.empty((2, cells))
    kernel, work = gradient_kernel(space.dimension, space.degree, eta.shape[1]), np.empty(len(rows))
    geometry = cells, space.cell_nodes, space.reference_maps
    kernel.measure(*geometry, len(rows), rows, faint, work, steepness, wavenumber)
    return steepness, wavenumber


def extremes(space: Space, scalars: NDArray) -> NDArray:
    """The least and the largest value of each column, as two rows. Collective."""
    # NumPy is far faster with long rows.
    whole = len(scalars) // FOLD * FOLD
    folded, shape = scalars[:whole].reshape(whole // FOLD, FOLD * scalars.shape[1]), (FOLD, scalars.shape[1])
    least = np.vstack([folded.min(axis=0, initial=np.inf).reshape(shape), scalars[whole:]]).min(axis=0)
    most = np.vstack([folded.max(axis=0, initial=-np.inf).reshape(shape), scalars[whole:]]).max(axis=0)
    found = np.array([-least, most])
    space.comm.Allreduce(MPI.IN_PLACE, found, MPI.MAX)
    return found * [[-1], [1]]


def largest_gradients(space: Space, scalars: NDArray) -> NDArray:
    """The largest |∇c| of each column in each cell. Collective."""
    dim, rows = space.dimension, space.halo.spread(scalars)
    table = space.basis(_samples(dim), 1)[1:].reshape(dim * (dim + 1), -1).T
    squares = np.empty((len(space.cell_nodes), rows.shape[1]))
    for i, scalar in enumerate(rows.T):
        gradients = space.reference_maps @ (scalar[space.cell_nodes] @ table).reshape(-1, dim, dim + 1)
        squares[:, i] = np.einsum("cds,cds->sc", gradients, gradients, order="C").max(axis=0)
    return np.sqrt(squares)
