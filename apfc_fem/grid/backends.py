"""The back ends on a uniform grid."""

import math
from abc import abstractmethod
from typing import ClassVar

from apfc_fem.core.support import Choice, Feature
from apfc_fem.fem.footprint import shown_bytes
from apfc_fem.forms.problem import Problem
from apfc_fem.forms.split import SplitProblem
from apfc_fem.grid.coupled import CoupledSpectral
from apfc_fem.grid.method import GridMethod
from apfc_fem.grid.spectral import Spectral
from apfc_fem.grid.stencil import Stencil
from apfc_fem.timestep.backend import Backend

ON_ANY_GRID = frozenset({Feature.ANISOTROPY, Feature.PINNING, Feature.VARYING, Feature.STRAIN})


class GridBackend(Backend):
    on_grid = True
    supports: ClassVar[frozenset[Feature]]
    # The default step: as a share of the stable one, and at most in units of the fastest local time.
    default_step: ClassVar[tuple[float, float]]
    damps: ClassVar[bool]  # whether it can take steps that are longer than the stable one

    @abstractmethod
    def method(self, problem: SplitProblem) -> type[GridMethod]: ...

    def choices(self) -> list[Choice]:
        return [Choice(f"the {self.options.method} method", self.supports, 'use method = "fem"')]

    def describe(self, problem: Problem) -> str:
        return f"the {self.options.method} method, which solves no linear system"

    def bytes_per_node(self, problem: Problem, degree: int, has_carriers: bool) -> float:
        return shown_bytes(problem, degree)


class FourierSeries(GridBackend):
    TABLED = frozenset(
        {Feature.CONSERVED_FIELD, Feature.NONCONSERVED_FIELD, Feature.DETUNING, Feature.NONLOCAL}
    )
    supports, default_step, damps = ON_ANY_GRID | TABLED, (0.5, math.inf), True

    def method(self, problem: SplitProblem) -> type[GridMethod]:
        tabled = any(it.feature in self.TABLED for it in problem.free_energy.requirements)
        return CoupledSpectral if tabled else Spectral


class FiniteDifferences(GridBackend):
    supports = ON_ANY_GRID | {Feature.EIGENSTRAIN, Feature.NO_FLUX_WALL}
    default_step, damps = (0.8, 0.05), False

    def method(self, problem: SplitProblem) -> type[GridMethod]:
        return Stencil
