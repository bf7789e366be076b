"""Sharing cells among the ranks, by recursive coordinate bisection.

Each rank gets a compact box that moves little from one mesh to the next, so most of a transfer is
local, and a bounding box tells well which rank to ask about a point.
"""

import basix.ufl
import numpy as np
import ufl
from dolfinx import graph
from dolfinx.mesh import Mesh, create_mesh
from mpi4py import MPI
from numpy.typing import NDArray

from apfc_fem.domain.mesh.base import BaseMesh
from apfc_fem.domain.mesh.cells import CELL_TYPE, cell_corners

# A cut is placed by so many rounds of a histogram with so many bins.
ROUNDS, BINS = 3, 128


def distribute(comm: MPI.Intracomm, base: BaseMesh) -> Mesh:
    """The base mesh of rank 0 as a balanced DOLFINx mesh. Collective."""
    cells, points = (each[: None if comm.rank == 0 else 0] for each in (base.cells, base.points))
    return balanced_mesh(comm, cells, points, base.points[cells].mean(axis=1))


def rebalance(comm: MPI.Intracomm, mesh: Mesh, tolerance: float) -> Mesh:
    """The same cells, shared evenly unless no rank has over ``tolerance`` times its share. Collective."""
    cells = mesh.geometry.dofmaps[0]
    total = mesh.topology.index_map(mesh.topology.dim).size_global
    if comm.allreduce(len(cells), MPI.MAX) <= tolerance * total / comm.size + 1:
        return mesh
    index = mesh.geometry.index_map()
    numbered = index.local_to_global(cells.ravel()).reshape(cells.shape)
    points = mesh.geometry.x[: index.size_local, : mesh.topology.dim]
    return balanced_mesh(comm, numbered, points, cell_corners(mesh).mean(axis=1))


def balanced_mesh(comm: MPI.Intracomm, cells: NDArray, points: NDArray, centers: NDArray) -> Mesh:
    """From any share of the cells, with their ``centers``, and a stretch of the points. Collective."""
    dim = points.shape[1]
    owners = graph.adjacencylist(owners_of(comm, centers).reshape(-1, 1))
    element = ufl.Mesh(basix.ufl.element("Lagrange", CELL_TYPE[dim], 1, shape=(dim,)))
    return create_mesh(
        comm, cells, element, points, (lambda *_: owners._cpp_object) if comm.size > 1 else None
    )


def owners_of(comm: MPI.Intracomm, centers: NDArray) -> NDArray:
    """The rank that is to own each of the cells with these centres. Collective.

    All groups of ranks are halved at once, so it takes log P rounds of a few sums.
    """
    group, firsts, counts = np.zeros(len(centers), dtype=int), np.array([0]), np.array([comm.size])
    while counts.max() > 1:
        group = 2 * group + _upper_parts(comm, centers, group, counts // 2 / counts)
        firsts = np.column_stack([firsts, firsts + counts // 2]).ravel()
        counts = np.column_stack([counts // 2, counts - counts // 2]).ravel().clip(1)
    return firsts[group].astype(np.int32)


def _upper_parts(comm: MPI.Intracomm, centers: NDArray, group: NDArray, shares: NDArray) -> NDArray:
    """Marks the points beyond a plane that leaves its share of each ``group`` below it."""
    count, dim = len(shares), centers.shape[1]

    def sums(columns: NDArray) -> NDArray:
        return comm.allreduce(np.array([np.bincount(group, each, count) for each in columns.T]).T)

    totals, moments = np.hsplit(sums(np.column_stack([np.ones(len(centers)), centers])), [1])
    offsets = centers - (moments / np.maximum(totals, 1))[group]
    # Cut across the widest spread. The slight tilt parts the cells that a grid puts in one plane.
    normals = np.tile(1e-3 * np.sqrt([2.0, 3.0, 5.0])[:dim], (count, 1))
    normals[np.arange(count), sums(offsets**2).argmax(axis=1)] = 1
    height, reach = np.einsum("cd,cd->c", offsets, normals[group]), np.zeros(count)
    np.maximum.at(reach, group, np.abs(height))
    comm.Allreduce(MPI.IN_PLACE, reach, MPI.MAX)
    low, width = -(reach := 1.001 * reach + 1e-12), 2 * reach
    for _ in range(ROUNDS):
        width = width / BINS
        place = np.ceil((height - low[group]) / width[group]).clip(0, BINS + 1).astype(int)
        below = np.bincount(group * (BINS + 2) + place, minlength=count * (BINS + 2))
        comm.Allreduce(MPI.IN_PLACE, below)
        enough = below.reshape(count, -1).cumsum(axis=1) >= shares[:, None] * totals
        low = low + width * (enough.argmax(axis=1).clip(1, BINS) - 1)
    return height > (low + width)[group]
