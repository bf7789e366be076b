"""A mesh with all its nodes, as frames and checkpoints hold it: ``geometry`` and ``topology``."""

import h5py
import numpy as np
from mpi4py import MPI
from numpy.typing import NDArray
from scipy.spatial import KDTree

from apfc_fem.core.parallel import together
from apfc_fem.domain.mesh.partition import balanced_mesh
from apfc_fem.domain.mesh.periodicity import Periodicity
from apfc_fem.fem.space.carriers import Basis, Carriers
from apfc_fem.fem.space.space import Space
from apfc_fem.io.formats.rows import read_rows, read_share

# By dimension and degree: XDMF's name of the cell, and which of Basix's nodes stands at each of its
# places. XDMF lists the edges as 01, 12, 20, and then 03, 13, 23.
CELLS = {
    (2, 1): ("Triangle", [0, 1, 2]),
    (2, 2): ("Triangle_6", [0, 1, 2, 5, 3, 4]),
    (3, 1): ("Tetrahedron", [0, 1, 2, 3]),
    (3, 2): ("Tetrahedron_10", [0, 1, 2, 3, 9, 6, 8, 7, 5, 4]),
}
# The same cells with their corners 1 and 2 swapped, as places in XDMF's order.
MIRRORED = {3: [0, 2, 1], 6: [0, 2, 1, 5, 4, 3], 4: [0, 2, 1, 3], 10: [0, 2, 1, 3, 6, 5, 4, 7, 9, 8]}
# Those of the carriers, row by row.
DISTORTIONS = "slopes"


def mesh_rows(space: Space, nodal: dict[str, NDArray]) -> dict[str, NDArray]:
    """This rank's rows of the mesh, and of ``nodal`` values on the plain space."""
    order = CELLS[space.dimension, space.degree][1]
    # A viewer knows no periodicity, so a node and its images are each written.
    index, nodes = space.plain.dofmap.index_map, space.plain.dofmap.list
    # VTK gives an inside-out cell a negative volume, which would cancel in its integrals.
    flipped, mirrored = _inside_out(space.corners), np.array(order)[MIRRORED[len(order)]]
    nodes = np.where(flipped[:, None], nodes.take(mirrored, axis=1), nodes.take(order, axis=1))
    topology = np.concatenate([np.arange(*index.local_range), index.ghosts]).take(nodes)
    if space.carriers:
        distortions = space.carriers.distortions.reshape(-1, space.dimension**2)
        nodal = nodal | {DISTORTIONS: space.unfold(distortions)}
    nodal = {"geometry": np.pad(space.plain_points, ((0, 0), (0, 3 - space.dimension)))} | nodal
    return {"topology": topology} | {name: values[: index.size_local] for name, values in nodal.items()}


def _inside_out(corners: NDArray) -> NDArray:
    """LAPACK's determinants would take longer than writing the cells."""
    a, b, *third = ((corners[:, i] - corners[:, 0]).T for i in range(1, corners.shape[1]))
    if not third:
        return a[0] * b[1] < a[1] * b[0]
    return np.einsum("ic,ic->c", np.cross(a, b, axis=0), third[0]) < 0


def read_space(
    comm: MPI.Intracomm, file: h5py.File, box: Periodicity, basis: Basis | None = None
) -> tuple[Space, NDArray]:
    """The space, shared out anew, and the row in the file of each node that this rank owns. Collective."""
    dim = len(box.lower)
    with together(comm):
        cells, points = read_share(file["topology"], comm), read_share(file["geometry"], comm)[:, :dim]
        corners = np.ascontiguousarray(cells[:, : dim + 1])
        centers = read_rows(file["geometry"], corners)[..., :dim].mean(axis=1)
    mesh = balanced_mesh(comm, corners, np.ascontiguousarray(points), centers)
    space = Space(comm, mesh, 1 if cells.shape[1] == dim + 1 else 2, box)
    with together(comm):
        rows = np.unique(read_rows(file["topology"], mesh.topology.original_cell_index))
        rows = rows[KDTree(read_rows(file["geometry"], rows)[:, :dim]).query(space.points)[1]]
        distortions = read_rows(file[DISTORTIONS], rows).reshape(-1, dim, dim) if basis else None
    if basis and distortions is not None:
        space.carriers = Carriers(space, basis, distortions)
    return space, rows
