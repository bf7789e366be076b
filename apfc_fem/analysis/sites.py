"""Places at which fields are wanted: the nodes, or any points."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import basix
import numpy as np
from numpy.typing import NDArray

from apfc_fem.analysis.elastic import sound
from apfc_fem.analysis.reading import Reading
from apfc_fem.mesh.cells import CELL_TYPE
from apfc_fem.mesh.space import Space


@dataclass(frozen=True)
class Site:
    """The rows ``points``, and the collective function ``at`` that takes nodal values there."""

    reading: Reading
    points: NDArray
    at: Callable[[NDArray], NDArray]

    @classmethod
    def anywhere(cls, reading: Reading, points: NDArray) -> "Site":
        return cls(reading, points, lambda values: reading.state.interpolate(values, points))

    @classmethod
    def nodes(cls, reading: Reading) -> "Site":
        """Those of the plain space, owned and ghost, in which periodic images are distinct."""
        return cls(reading, reading.state.space.plain_points, reading.state.unfold)

    def displacement_gradient(self) -> NDArray:
        """NaN in the liquid and in cores."""
        state, grad = self.reading.state, self.at(self.reading.displacement_gradient)
        grad[~sound(state.model, self.at(np.abs(state.eta)))] = np.nan
        return grad


def mean_over_cells(space: Space, values: NDArray) -> Any:
    """Of values on the nodes of the plain space, over the cells in which none is NaN. Collective."""
    points, weights = basix.make_quadrature(CELL_TYPE[space.dimension], space.degree)
    shares, nodes = weights @ space.basis(points)[0] / weights.sum(), space.plain.dofmap.list
    means = np.empty(values.shape[1:], values.dtype)
    for index in np.ndindex(means.shape):
        in_cells = values[(slice(None), *index)][nodes] @ shares
        known = np.isfinite(in_cells)
        volume = space.comm.allreduce(float(space.volumes[known].sum()))
        means[index] = space.comm.allreduce(space.volumes[known] @ in_cells[known]) / (volume or np.nan)
    return means if means.ndim else means.item()
