"""Building a mesh that meets a size field. DOLFINx never coarsens, so each starts from the base."""

import numpy as np
from dolfinx.mesh import Mesh, RefinementOption, refine
from mpi4py import MPI
from numpy.typing import NDArray
from scipy.spatial import KDTree

from apfc_fem.mesh.cells import cell_corners, edge_lengths, enclosing_balls
from apfc_fem.mesh.partition import rebalance
from apfc_fem.mesh.size_field import SizeField

# An edge that is longer than its limit by round-off alone is not split.
SLACK = 1 + 1e-9
# The most cells on one rank, over the mean: between passes, and in the finished mesh.
PASSING_IMBALANCE, FINAL_IMBALANCE = 2.0, 1.05
# The share of a cell's enclosing ball that must reach a ball of the size field. The whole ball
# would refine far more than the cell touches, and what this misses, the field's margin covers.
TOUCH = 0.6


def refine_to(comm: MPI.Intracomm, mesh: Mesh, field: SizeField, h_min: float, h_max: float) -> Mesh:
    """Split edges until none is longer than ``field`` or ``h_max`` allows. Collective."""
    classes = None
    while True:
        corners = cell_corners(mesh)
        if classes is None:
            classes = list(field.near(comm, corners.reshape(-1, corners.shape[2])).classes(h_min))
        lengths = edge_lengths(corners)
        long = lengths > SLACK * _limits(corners, lengths.max(axis=1), classes, h_max)[:, None]
        if not comm.allreduce(bool(long.any()), MPI.LOR):
            return rebalance(comm, mesh, FINAL_IMBALANCE)
        mesh.topology.create_entities(1)
        edges = mesh.topology.connectivity(mesh.topology.dim, 1).array.reshape(long.shape)
        refined = refine(mesh, np.unique(edges[long]), partitioner=None, option=RefinementOption.none)[0]
        mesh = rebalance(comm, refined, PASSING_IMBALANCE)
        if mesh is not refined:
            classes = None


def _limits(
    corners: NDArray, longest: NDArray, classes: list[tuple[float, KDTree, NDArray]], h_max: float
) -> NDArray:
    """For each cell that is too large, the size that it should have."""
    centers, radii = enclosing_balls(corners)
    limits = np.full(len(corners), h_max)
    for size, tree, reach in classes:
        open_cells = np.flatnonzero((longest > SLACK * size) & (limits > size))
        if len(open_cells):
            touch = TOUCH * radii[open_cells]
            distance, nearest = tree.query(
                centers[open_cells], distance_upper_bound=touch.max() + reach.max()
            )
            limits[open_cells[distance <= touch + reach.take(nearest, mode="clip")]] = size
    return limits
