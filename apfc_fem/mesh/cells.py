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
    return np.abs(np.linalg.det(corners[:, 1:] - corners[:, :1])) / factorial(corners.shape[2])


def reference_maps(corners: NDArray) -> NDArray:
    """For each cell, the matrix [axis, reference axis] from x − (first corner) to reference coordinates."""
    return np.linalg.inv(corners[:, 1:] - corners[:, :1])


def enclosing_balls(corners: NDArray) -> tuple[NDArray, NDArray]:
    """The centroid of each cell, and its distance from the farthest corner."""
    centers = corners.mean(axis=1)
    spokes = corners - centers[:, None]
    return centers, np.sqrt(np.einsum("cvd,cvd->cv", spokes, spokes).max(axis=1))
