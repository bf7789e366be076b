"""Places at which fields are wanted: the nodes, or any points."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from apfc_fem.analysis.derived_fields import DerivedFields
from apfc_fem.fem.space.space import Space


@dataclass(frozen=True)
class EvaluationPoints:
    """The rows ``points``, and the collective function ``at`` that takes nodal values there.

    It is ``coarse`` if it may be too sparse for the beats, and its values may be interpolated by others.
    A basis that the run has chosen itself doesn't count: it gives what the plain one would, with a warning.
    """

    derived: DerivedFields
    points: NDArray
    at: Callable[[NDArray], NDArray]
    distortions_at: Callable[[NDArray], NDArray]
    coarse: bool = False

    @classmethod
    def anywhere(cls, derived: DerivedFields, points: NDArray) -> "EvaluationPoints":
        state = derived.state
        at = partial(state.interpolate, points=points)
        distortions_at = partial(state.interpolate_distortions, points=points)
        return cls(derived, points, at, distortions_at)

    @classmethod
    def nodes(cls, derived: DerivedFields) -> "EvaluationPoints":
        """Those of the plain space, owned and ghost, in which periodic images are distinct."""
        state = derived.state
        coarse = bool(state.space.carriers and not state.space.carriers.basis.chosen)
        return cls(derived, state.space.plain_points, state.unfold, state.unfold, coarse)

    def displacement_gradient(self) -> NDArray:
        """NaN in the liquid and in cores."""
        state = self.derived.state
        rest = np.eye(len(state.reference)) - state.reference
        grad = rest - self.distortions_at(rest - self.derived.displacement_gradient)
        grad[~state.model.crystal.is_crystalline(self.at(np.abs(state.eta)))] = np.nan
        return grad


def mean_over_cells(space: Space, values: NDArray) -> Any:
    """Of values on the nodes of the plain space, over the cells in which none is NaN. Collective."""
    means, nodes = np.empty(values.shape[1:], values.dtype), space.plain.dofmap.list
    for index in np.ndindex(means.shape):
        in_cells = values[(slice(None), *index)][nodes] @ space.shares
        known = np.isfinite(in_cells)
        volume = space.comm.allreduce(float(space.volumes[known].sum()))
        means[index] = space.comm.allreduce(space.volumes[known] @ in_cells[known]) / (volume or np.nan)
    return means if means.ndim else means.item()
