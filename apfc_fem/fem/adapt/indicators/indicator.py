"""What asks for cell sizes, and what it is shown of a state on a mesh."""

import functools
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from apfc_fem.fem.adapt.indicators.estimator import Estimate, Estimator
from apfc_fem.fem.adapt.indicators.samples import Samples
from apfc_fem.fem.adapt.resolution import Resolution
from apfc_fem.fem.space.carriers import Carriers
from apfc_fem.fem.space.phase_gradients import PhaseGradients
from apfc_fem.fem.space.slopes import extremes
from apfc_fem.fem.space.space import Space
from apfc_fem.forms.amplitudes import AmplitudeProblem

# A mesh is kept until its cells are too large by this factor.
HYSTERESIS = 1.3


@dataclass(eq=False)
class MeshState:
    """The fields on the owned nodes of a space. What is derived from them is collective, and computed once.

    Attributes:
        solved: The system and the rows of all its fields, unless the state is the initial one.
        tuned: The carriers that a new mesh would get, once they have been fitted.
        noise: About what rough solves have left in the fields, as a share of the crystal's amplitude.
    """

    estimator: Estimator
    space: Space
    eta: NDArray
    conserved: NDArray
    velocity: NDArray
    time: float = 0.0
    solved: tuple[AmplitudeProblem, NDArray] | None = None
    tuned: Carriers | None = None
    noise: float = 0.0

    @cached_property
    def components(self) -> NDArray:
        return self.estimator.components.rows(self.eta, self.conserved, self.velocity)

    @cached_property
    def extremes(self) -> NDArray:
        """The least and the largest of each of the components."""
        return extremes(self.space, self.components)

    @property
    def ranges(self) -> NDArray:
        return self.extremes[1] - self.extremes[0]

    @cached_property
    def Phi(self) -> NDArray:
        """The mean over the corners of each cell."""
        parts, corners = self.components[:, : 2 * self.eta.shape[1]], self.space.dimension + 1
        nodal = self.space.halo.spread(np.einsum("nf,nf->n", parts, parts)[:, None])[:, 0]
        return nodal[self.space.cell_nodes[:, :corners]] @ np.full(corners, 2 / corners)

    @cached_property
    def estimate(self) -> Estimate:
        return self.estimate_with(self.space.carriers)

    def estimate_with(self, carriers: Carriers | None) -> Estimate:
        return self.estimator.estimate(self.space, self.space.halo.spread(self.components), carriers)

    @cached_property
    def currents(self) -> PhaseGradients:
        assert self.space.carriers is not None
        return PhaseGradients.of(self.space, self.space.carriers, self.eta)


class Sizes(NamedTuple):
    """The longest edge allowed in each cell: in a mesh that is ``built``, and in one that is ``kept``.

    A mesh that is built has these sizes this far ``ahead`` too, beyond the usual margin.
    """

    built: NDArray
    kept: NDArray
    ahead: float = 0.0


class Indicator(ABC):
    """Gives sizes between ``h_min`` and ``h_max``. The mesh takes the least that any indicator gives."""

    @abstractmethod
    def on_mesh(self, state: MeshState, resolution: Resolution) -> Sizes | None:
        """None if it asks for nothing, on any rank. Collective."""

    def on_grid(self, samples: Samples, resolution: Resolution) -> NDArray:
        """For a mesh that is built, at each sample of a state that lives on none."""
        return np.full(len(samples.eta), resolution.h_max)


def finest_on_grid(indicators: Sequence[Indicator], samples: Samples, resolution: Resolution) -> NDArray:
    return functools.reduce(np.minimum, (each.on_grid(samples, resolution) for each in indicators))
