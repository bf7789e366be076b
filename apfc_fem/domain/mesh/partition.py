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

# A cut is placed by two rounds of a histogram with this many bins.
BINS = 1024


def distribute(comm: MPI.Intracomm, base: BaseMesh) -> Mesh:
    """The base mesh as a balanced DOLFINx mesh. Collective."""
    cells = np.array_split(base.cells, comm.size)[comm.rank]
    points = np.array_split(base.points, comm.size)[comm.rank]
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
    owners = graph.adjacencylist(_bisect(comm, centers).reshape(-1, 1))
    element = ufl.Mesh(basix.ufl.element("Lagrange", CELL_TYPE[dim], 1, shape=(dim,)))
    return create_mesh(
        comm, cells, element, points, (lambda *_: owners._cpp_object) if comm.size > 1 else None
    )


def _bisect(comm: MPI.Intracomm, centers: NDArray) -> NDArray:
    """The rank that is to own each of the cells with these centres."""
    owner = np.zeros(len(centers), dtype=np.int32)
    groups = [(0, comm.size)]
    while groups:
        first, count = groups.pop()
        if count == 1:
            continue
        members = np.flatnonzero(owner == first)
        moved = _upper_part(comm, centers[members], (count // 2) / count)
        owner[members[moved]] = first + count // 2
        groups += [(first, count // 2), (first + count // 2, count - count // 2)]
    return owner


def _upper_part(comm: MPI.Intracomm, centers: NDArray, share: float) -> NDArray:
    """Marks the points beyond a plane that leaves ``share`` of all ranks' points below it."""
    total = comm.allreduce(len(centers))
    if total == 0:
        return np.zeros(0, dtype=bool)
    offsets = centers - comm.allreduce(centers.sum(axis=0)) / total
    # Cut across the widest spread. The slight tilt parts the cells that a grid puts in one plane.
    normal = 1e-3 * np.sqrt([2.0, 3.0, 5.0])[: centers.shape[1]]
    normal[comm.allreduce((offsets**2).sum(axis=0)).argmax()] = 1
    height = offsets @ normal
    reach = comm.allreduce(np.abs(height).max(initial=0.0), MPI.MAX) * 1.001 + 1e-12
    low, high = -reach, reach
    for _ in range(2):
        edges = np.linspace(low, high, BINS + 1)
        below = comm.allreduce(np.bincount(np.searchsorted(edges, height), minlength=BINS + 2)).cumsum()
        place = int(np.clip(np.searchsorted(below, share * total), 1, BINS))
        low, high = edges[place - 1], edges[place]
    return height > high
