"""A state as the analysis sees it, whether it is live or was stored."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from apfc_fem.analysis.torus import Torus
from apfc_fem.mesh.space import Space
from apfc_fem.mesh.transfer import Sampler
from apfc_fem.models.amplitude import AmplitudeModel


@dataclass(frozen=True, eq=False)
class State:
    """Arrays have a row for each owned node. The complex ones have a column for each amplitude.

    Attributes:
        reference: The matrix R of the vectors qₘ = Gₘ R, against which phases are counted.
        conserved: A column for each conserved field of the model, and ``potentials`` one for each δF/δc.
        rate: ∂η/∂t, which is known once a step has been taken.
        driven: The displacement that fixed walls prescribe, if there are any. It is NaN off them.
        velocity: That of the hydrodynamic model.
    """

    model: AmplitudeModel
    time: float
    reference: NDArray
    space: Space
    eta: NDArray
    rho: NDArray
    conserved: NDArray
    potentials: NDArray
    rate: NDArray | None
    eigenstrain: NDArray | None
    driven: NDArray | None
    torus: Torus
    velocity: NDArray | None = None

    @property
    def vectors(self) -> NDArray:
        return self.model.G @ self.reference

    def interpolate(self, values: NDArray, points: NDArray) -> NDArray:
        """Nodal ``values`` of any shape at the rows of ``points``; NaN outside the domain. Collective."""
        # The sampler takes NaN in the first column to mean that the point is on another rank.
        rows = np.column_stack([np.ones(len(values)), _real_columns(values)])
        found = Sampler(self.space, rows).anywhere(self.torus.box.wrap(points))
        return _like(values, found[:, 1:])

    def unfold(self, values: NDArray) -> NDArray:
        """The same on the nodes of the plain space, owned and ghost. Collective."""
        return _like(values, self.space.unfold(_real_columns(values)))


def _real_columns(values: NDArray) -> NDArray:
    return np.ascontiguousarray(values).reshape(len(values), math.prod(values.shape[1:])).view(float)


def _like(values: NDArray, columns: NDArray) -> NDArray:
    return np.ascontiguousarray(columns).view(values.dtype).reshape(len(columns), *values.shape[1:])
