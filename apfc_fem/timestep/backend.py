"""A way to solve a step, and what it supports."""

from abc import ABC, abstractmethod
from typing import ClassVar

from apfc_fem.core.support import Choice
from apfc_fem.forms.problem import Problem
from apfc_fem.timestep.solver_options import SolverOptions


class Backend(ABC):
    """Back ends that are ``on_grid`` solve on a uniform grid, and use a mesh only to show their state."""

    on_grid: ClassVar[bool]

    def __init__(self, options: SolverOptions) -> None:
        self.options = options

    @abstractmethod
    def choices(self) -> list[Choice]:
        """What it supports, under each key that has chosen it."""

    @abstractmethod
    def describe(self, problem: Problem) -> str:
        """One line of ASCII on what solves a step."""

    @abstractmethod
    def bytes_per_node(self, problem: Problem, degree: int, has_carriers: bool) -> float:
        """Roughly the peak memory for each node, beyond what the program needs to start."""
