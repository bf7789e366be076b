"""No-flux walls, which bring a beat to a halt within a thin layer.

Carriers keep a turned crystal in cells that are too coarse for that layer to form, and so to be seen.
"""

from itertools import product

import numpy as np
from numpy.typing import NDArray

from apfc_fem.mesh.resolution import Resolution
from apfc_fem.mesh.size_field import SizeField
from apfc_fem.mesh.space import Space
from apfc_fem.mesh.walls import Wall


def _across(wall: Wall, wavevectors: NDArray) -> NDArray:
    return np.abs(np.einsum("cmd,cd->cm", wavevectors[wall.cells], wall.normals)).max(axis=1)


def halted_beats(walls: list[Wall], wavevectors: NDArray) -> NDArray:
    """In each cell, the largest wavenumber of a carrier across any of the walls that it lies on."""
    found = np.zeros(len(wavevectors))
    for wall in walls:
        np.maximum.at(found, wall.cells, _across(wall, wavevectors))
    return found


def lining(space: Space, walls: list[Wall], wavevectors: NDArray, resolution: Resolution) -> SizeField:
    """Asks for the cells of those beats along the walls alone, not throughout the cells that lie on them."""
    dim = space.dimension
    found = [SizeField.empty(dim)]
    for wall in walls:
        corners, wanted = space.corners[wall.cells], resolution.size(np.zeros(1), _across(wall, wavevectors))
        outer = np.argsort(np.einsum("cvd,cd->cv", corners, wall.normals), axis=1)[:, 1:]
        facets = np.take_along_axis(corners, outer[..., None], axis=1)
        parts = np.ceil(space.sizes[wall.cells] / wanted).astype(int)
        for count in np.unique(parts[parts > 1]):
            shares = np.array([it for it in product(range(count + 1), repeat=dim - 1) if sum(it) <= count])
            shares = np.column_stack([shares, count - shares.sum(axis=1)]) / count
            each = wanted[parts == count].repeat(len(shares))
            found.append(SizeField.of((shares @ facets[parts == count]).reshape(-1, dim), each, each))
    return SizeField.union(found)
