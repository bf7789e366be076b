"""The geometry of many simplices at once. ``corners`` has shape (cells, dimension + 1, dimension)."""

from math import factorial

import basix
import numpy as np
from dolfinx.mesh import Mesh
from numpy.typing import NDArray

CELL_TYPE = {2: basix.CellType.triangle, 3: basix.CellType.tetrahedron}


def cell_corners(mesh: Mesh) -> NDArray:
    """The corners of this rank's cells. Our meshes have no ghost cells."""
    return mesh.geometry.x[:, : mesh.topology.dim][mesh.geometry.dofmaps[0]]


def edge_lengths(corners: NDArray) -> NDArray:
    """A row for each cell, in the order in which DOLFINx lists a cell's edges."""
    start, end = np.array(basix.topology(CELL_TYPE[corners.shape[2]])[1]).T
    edges = corners[:, end] - corners[:, start]
    return np.sqrt(np.einsum("ced,ced->ce", edges, edges))


def volumes(corners: NDArray) -> NDArray:
    return np.abs(_adjugates(corners[:, 1:] - corners[:, :1])[1]) / factorial(corners.shape[2])


def reference_maps(corners: NDArray) -> NDArray:
    """For each cell, the matrix [axis, reference axis] from x − (first corner) to reference coordinates."""
    return inverses(corners[:, 1:] - corners[:, :1])


def inverses(matrices: NDArray) -> NDArray:
    adjugates, determinants = _adjugates(matrices)
    return np.ascontiguousarray((adjugates / determinants).transpose(2, 0, 1))


def _adjugates(matrices: NDArray) -> tuple[NDArray, NDArray]:
    """With the cell last, and the determinants. LAPACK is far slower."""
    e = np.ascontiguousarray(matrices.transpose(1, 2, 0))
    if len(e) == 2:
        adjugates = np.array([[e[1, 1], -e[0, 1]], [-e[1, 0], e[0, 0]]])
    else:
        adjugates = np.array(
            [
                [e[j - 2, i - 2] * e[j - 1, i - 1] - e[j - 2, i - 1] * e[j - 1, i - 2] for j in range(3)]
                for i in range(3)
            ]
        )
    return adjugates, (e[0] * adjugates[:, 0]).sum(axis=0)


def enclosing_balls(corners: NDArray) -> tuple[NDArray, NDArray]:
    """The centroid of each cell, and its distance from the farthest corner."""
    centers = corners.mean(axis=1)
    spokes = corners - centers[:, None]
    return centers, np.sqrt(np.einsum("cvd,cvd->cv", spokes, spokes).max(axis=1))
