"""What rough solves leave in fields that change as a whole.

A solve errs by a share of its correction, and does so from node to node. Beside a feature that is as large as
the change, that is negligible. In a uniform crystal it would pass for a faint feature, on ever finer meshes.
"""

import numpy as np

from apfc_fem.fem.adapt.indicators.indicator import MeshState

# Fields count as uniform below this share of their change.
NOISE = 0.03


class SolverNoise:
    """Estimates that noise from how far the middle of each amplitude's range has moved."""

    def __init__(self) -> None:
        self._swept: list[list[float]] = []  # the least and the largest so far

    def save(self) -> list[list[float]]:
        return self._swept

    def restore(self, saved: list[list[float]]) -> None:
        self._swept = saved

    def after(self, state: MeshState) -> float:
        """Takes in a state, and gives its noise as a share of the crystal's amplitude. Collective."""
        if not (count := 2 * state.eta.shape[1]):
            return 0.0
        middles = np.array([*self._swept, state.extremes[:, :count].mean(axis=0)])
        self._swept = [middles.min(axis=0).tolist(), middles.max(axis=0).tolist()]
        unmatched = np.ptp(middles, axis=0).max() - state.ranges[:count].max()
        return NOISE * max(float(unmatched), 0.0) / state.estimator.components.scale
