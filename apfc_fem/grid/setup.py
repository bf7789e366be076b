"""What a grid method can do, and the spacing and the step that it takes."""

import math
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from apfc_fem.core.errors import InputError
from apfc_fem.core.limits import Budget
from apfc_fem.domain.region import Region
from apfc_fem.fem.adapt.resolution import rounded
from apfc_fem.forms.split import SplitProblem
from apfc_fem.grid.backends import GridBackend
from apfc_fem.grid.layout import Grid
from apfc_fem.grid.method import GridMethod
from apfc_fem.grid.spectral import stabiliser

# A spacing this much larger than the default puts errors of per cents into energies and speeds.
TOO_COARSE = 1.3
# Arrays of one amplitude that writing a frame needs on top of the state.
SAMPLING_ARRAYS = 10


@dataclass(frozen=True)
class GridSetup:
    """``advised`` is the default ``spacing``, and ``stable`` the longest plain step."""

    method: str
    kind: type[GridMethod]
    grid: Grid
    spacing: float
    advised: float
    dt: float
    stable: float
    memory: float

    @classmethod
    def choose(
        cls,
        backend: GridBackend,
        problem: SplitProblem,
        region: Region,
        beat: float,
        spacing: float | None,
        dt: float | None,
        budget: Budget,
    ) -> Self:
        """``beat`` is the largest phase gradient of the initial state."""
        kind, method = backend.method(problem), backend.options.method
        wavelength = 2 * np.pi / beat if beat else math.inf
        core = problem.scales.core_length
        advised = rounded(min(kind.SPACING * core, wavelength / kind.POINTS_PER_WAVELENGTH))
        spacing = spacing or advised
        least = np.ceil((region.upper - region.lower) / spacing * (1 - 1e-12))
        per_point = 16 * (kind.ARRAYS * kind.width(problem) + SAMPLING_ARRAYS)
        budget = replace(budget, bytes_per_node=per_point, size="mesh.spacing")
        budget.check(float(least.prod()), "the grid has")
        memory = budget.bytes_per_node * float(least.prod())
        counts = tuple(kind.count(int(each)) for each in least)
        grid = Grid(region.lower, region.upper, region.periodicity.axes, counts)
        stable, (share, longest) = kind.stable_step(problem, grid), backend.default_step
        if not backend.damps and dt is not None and dt > stable:
            fault = f"must be below {stable:.3g} for finite differences at this spacing, not {dt:g}"
            raise InputError(f"{fault}; longer steps blow up", "time.dt")
        dt = dt or float(
            f"{min(share * stable, longest / problem.fastest_rate, kind.accurate_step(problem)):.2g}"
        )
        return cls(method, kind, grid, spacing, advised, dt, stable, memory)

    def warnings(self, problem: SplitProblem) -> list[str]:
        found = []
        if self.spacing > TOO_COARSE * self.advised:
            found.append(
                f"mesh.spacing = {self.spacing:g} is too coarse for the cores and rotations here, "
                f"which need about {self.advised:g}; expect wrong energies and pinned defects"
            )
        if self.dt > 2 * (accurate := self.kind.accurate_step(problem)):
            found.append(
                f"time.dt = {self.dt:g} is too long for the waves that grow as a phase parts in two, or "
                f"for a field that relaxes fast, which need about {accurate:.2g}; they will be too slow"
            )
        if self.dt > self.stable:
            found.append(
                f"time.dt = {self.dt:g} is above the stable step of {self.stable:.3g}, so steps are "
                f"damped; that distorts what happens within {stabiliser(problem, self.dt) * self.dt**2:.2g} "
                "time units, so check the result with half the step"
            )
        return found
