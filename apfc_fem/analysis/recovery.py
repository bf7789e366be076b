"""Continuous gradients: at each node, a mean of the gradients in the cells around it."""

import math
from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from apfc_fem.mesh.space import Space

# Cells at a time, which bounds the memory.
BATCH = 8192


def nodal_mean(space: Space, in_cells: Callable[[slice], NDArray], shape: tuple[int, ...]) -> NDArray:
    """``in_cells(cells)`` gives values of this ``shape``, indexed [cell, its node, …]. Collective."""
    width = math.prod(shape)
    total = np.zeros((space.owned + space.index_map.num_ghosts, width + 1))
    for first in range(0, len(space.cell_nodes), BATCH):
        cells = slice(first, first + BATCH)
        touched, place = np.unique(space.cell_nodes[cells].ravel(), return_inverse=True)
        # The error of a gradient grows with the cell, so small cells count more.
        weights = np.repeat(space.sizes[cells] ** -2.0, space.cell_nodes.shape[1])
        scatter = sparse.csc_array((weights, place, np.arange(len(place) + 1)))
        total[touched, :-1] += scatter @ in_cells(cells).reshape(len(place), width)
        total[touched, -1] += np.bincount(place, weights)
    total = space.halo.collect(total)
    return (total[:, :-1] / total[:, -1:]).reshape(len(total), *shape)


def _slopes(space: Space, cells: slice | NDArray, values: NDArray) -> NDArray:
    """From ``values`` [cell, node, field] to their gradients [cell, node, axis, field]."""
    slopes, (count, nodes, fields) = space.basis(space.element.points, 1)[1:], values.shape
    # Two small products a cell. With two a node, their overhead would be most of the time.
    along = (slopes.reshape(-1, nodes) @ values).reshape(count, space.dimension, nodes * fields)
    return (space.reference_maps[cells] @ along).reshape(count, space.dimension, nodes, fields).swapaxes(1, 2)


def gradient(space: Space, values: NDArray) -> NDArray:
    """Of complex fields, indexed [node, axis, field]. Collective."""
    rows = space.halo.spread(np.ascontiguousarray(values).view(float)).copy()
    shape = space.dimension, rows.shape[1]
    return nodal_mean(space, lambda cells: _slopes(space, cells, rows[space.cell_nodes[cells]]), shape).view(
        complex
    )


def phase_gradient(space: Space, eta: NDArray) -> NDArray:
    """∇ arg ηₘ, indexed [node, axis, amplitude]. Collective.

    The phases themselves are differentiated, so a plane wave comes out exact. Im(∇η/η) would ripple
    by several per cent of a grain's rotation, which is more than its elastic strain. That serves only
    in the cells of a core, where the phase turns too far to be followed.
    """
    rows = space.halo.spread(eta.view(float)).view(complex).copy()

    def in_cells(cells: slice) -> NDArray:
        values = rows[space.cell_nodes[cells]]
        phases = np.angle(values * values.sum(axis=1, keepdims=True).conj())
        slopes, turning = _slopes(space, cells, phases), np.abs(phases).max(axis=1) > np.pi / 2
        core = np.flatnonzero(turning.any(axis=1))
        plain = (_slopes(space, cells.start + core, values[core]) / (values[core, :, None] + 1e-100)).imag
        slopes[core] = np.where(turning[core, None, None], plain, slopes[core])
        return slopes

    return nodal_mean(space, in_cells, (space.dimension, eta.shape[1]))
