"""How many nodes an initial state asks for, from random patches: in a second, whatever its size."""

import numpy as np
from mpi4py import MPI

from apfc_fem.initial.state import Placed
from apfc_fem.mesh.resolution import Resolution
from apfc_fem.mesh.scan import Scan
from apfc_fem.parallel import together

PATCHES = 200
# Points along each side of a patch, by dimension.
SIDE = {2: 24, 3: 8}
# Standard errors that are taken off the mean, so that chance refuses no case.
DOUBT = 3.0


def census(comm: MPI.Intracomm, initial: Placed, resolution: Resolution) -> float:
    """A number that those of the features in the bounding box very likely exceed. Collective."""
    scene, scan, dim = initial.scene, Scan(comm, initial), initial.scene.dimension
    steps = np.minimum(2 * scene.model._core_length, scene.extent / SIDE[dim])
    places = np.random.default_rng(0).random((PATCHES, dim))
    grid, densities = np.indices([SIDE[dim]] * dim), []
    with together(comm):
        for lower in (scene.lower + places * (scene.extent - steps * (SIDE[dim] - 1)))[
            comm.rank :: comm.size
        ]:
            tile = scan._sample(grid, lower, steps, resolution)
            sizes = resolution.size(tile.steepness, tile.wavenumber)
            densities.append((resolution.node_density(sizes, dim) * (sizes < resolution.h_max)).mean())
    found = np.concatenate(comm.allgather(densities))
    return float(max(0.0, found.mean() - DOUBT * found.std() / np.sqrt(PATCHES)) * scene.extent.prod())
