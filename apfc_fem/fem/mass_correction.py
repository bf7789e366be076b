"""Keeps the integrals of the conserved fields, which inexact solves and new meshes change a little."""

import numpy as np
from numpy.typing import NDArray

from apfc_fem.fem.discrete_problem import DiscreteProblem
from apfc_fem.timestep.levels import Level


class MassCorrection:
    """All methods are collective.

    Attributes:
        totals: The integrals at time 0.
        largest: The most by which it has shifted a field since it was made.
    """

    def __init__(self, totals: NDArray) -> None:
        self.totals, self.largest = totals, 0.0

    def restore(self, problem: DiscreteProblem, level: Level) -> None:
        """Shift each conserved field evenly, to the integral that the start and the walls give it."""
        if len(self.totals):
            wanted = self.totals + level.time * problem.constraints.inflow
            shifts = (wanted - problem.integrals(level.values)) / problem.volume
            shifts *= [law.conserved for law in problem.system.laws]
            level.values[:, [law.field for law in problem.system.laws]] += shifts
            self.largest = max(self.largest, float(np.abs(shifts).max()))
