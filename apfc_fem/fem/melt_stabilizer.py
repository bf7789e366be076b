"""Keeps the errors of the elements from growing into crystal in an unstable melt.

They reach it in two ways. The mass matrix couples all nodes, so each solve leaves a trace of a front in every
cell, which in large cells lies far ahead. And continuous elements have waves from node to node that grow as
fast as the true ones, but spread three times as fast.
"""

import numpy as np
from numpy.typing import NDArray

from apfc_fem.core.parallel import largest
from apfc_fem.fem.adapt.indicators.estimator import Estimator
from apfc_fem.fem.space.space import Space
from apfc_fem.forms.problem import Problem
from apfc_fem.models.terms.local_fields import PointValues
from apfc_fem.models.thermo.instability import ROUND_OFF, Instability

# Amplitudes that are 0 stay so until a step would give them this share of the largest. A cut-off ε slows a
# pulled front by at most π²/(2 ln²ε), which is 0.9 %.
CUT_OFF = 1e-10
# Waves from node to node are damped at this multiple of the rate at which they grow, and in one sweep by at
# most this share.
DAMPING, SWEEP = 6.0, 0.5
# Only fixed steps that are far too long would take more.
MOST_SWEEPS = 20


class MeltStabilizer:
    """``values`` are rows of all fields, and are changed in place. All methods are collective."""

    def __init__(self, problem: Problem, instability: Instability, estimator: Estimator) -> None:
        self._problem, self._instability, self._estimator = problem, instability, estimator
        self.parts = problem.parts

    def clear(self, space: Space, values: NDArray) -> None:
        """Remove the round-off from the unstable melt of an initial state."""
        self._hold(space, values, self._rates(space, values, 0.0) > 0, ROUND_OFF)

    def untouched(self, space: Space, values: NDArray, time: float) -> NDArray:
        """Marks the nodes whose amplitudes are held at 0. It is not collective."""
        return (self._rates(space, values, time) > 0) & ~values[:, : self.parts].any(axis=1)

    def stabilize(self, space: Space, values: NDArray, old: NDArray, time: float, dt: float) -> bool:
        """After a step of ``dt`` to this ``time``. Returns whether there is any unstable melt."""
        problem, rates = self._problem, self._rates(space, values, time)
        if not 0 < (fastest := largest(space.comm, rates)) < np.inf:
            return False
        held = (rates > 0) & ~old[:, : self.parts].any(axis=1)
        self._hold(space, values, held, CUT_OFF)
        eta, scalars = problem.split(values)
        sweeps = min(int(np.ceil(DAMPING * fastest * dt / SWEEP)), MOST_SWEEPS)
        free = values[:, : self.parts].any(axis=1)
        shares = np.minimum(DAMPING * dt / sweeps * rates, SWEEP) * free * (1 - self._instability.solid(eta))
        strengths = space.halo.spread(shares[:, None])[:, 0].copy()
        for _ in range(sweeps):
            velocity = values[:, problem.inertial or slice(0)]
            rows = space.halo.spread(self._estimator.components.rows(*problem.split(values), velocity))
            rough = self._estimator.roughness(space, rows, strengths)[:, : 2 * eta.shape[1]]
            change = problem.pack(np.ascontiguousarray(rough).view(complex), scalars)[:, : self.parts]
            values[:, : self.parts] -= change * free[:, None]
        return True

    def _rates(self, space: Space, values: NDArray, time: float) -> NDArray:
        eta, scalars = self._problem.split(values)
        return self._instability.in_melt(PointValues(np.ascontiguousarray(eta), scalars, space.points, time))

    def _hold(self, space: Space, values: NDArray, nodes: NDArray, share: float) -> None:
        """Zero those of these ``nodes`` whose amplitudes are below a ``share`` of the largest."""
        parts = values[:, : self.parts]
        squares = np.einsum("nf,nf->n", parts, parts)
        parts[nodes & (squares < share**2 * largest(space.comm, squares))] = 0
