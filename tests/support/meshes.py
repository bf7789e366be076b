"""Mesh files from text, and the measures of what is read from them."""

import numpy as np

from apfc_fem.domain.mesh.cells import volumes
from apfc_fem.domain.readers.mesh_files import read_mesh


def read(folder, name, text):
    (folder / name).write_text(text)
    return read_mesh(folder / name)


def size(mesh, group=None):
    return volumes(mesh.points[mesh.cells[mesh.groups[group]] if group else mesh.cells]).sum()


def is_side(mesh, name, *sides):
    """Whether a group is just these sides of the bounding box."""
    return np.array_equal(mesh.groups[name], np.any([mesh.group(side) for side in sides], axis=0))


def bounds(points):
    return np.array([points.min(axis=0), points.max(axis=0)])
