"""The back ends of finite elements, which differ in how they solve the linear system of a step."""

from abc import abstractmethod
from typing import ClassVar

from apfc_fem.core.support import Choice, Feature, all_but
from apfc_fem.fem import footprint
from apfc_fem.fem.assembly.operator import Operator
from apfc_fem.fem.linear.direct import DirectNewton
from apfc_fem.fem.linear.fieldsplit import FieldSplitNewton
from apfc_fem.fem.linear.newton import Newton
from apfc_fem.fem.linear.petsc_options import describe_assembled, describe_native, options_of
from apfc_fem.forms.problem import Problem
from apfc_fem.timestep.backend import Backend

FINITE_ELEMENTS = Choice('method = "fem"', all_but(Feature.NONLOCAL), 'use method = "spectral"')


class Native(Backend):
    """GMRES on the compiled kernels, with the block preconditioner. ``fem/discretization.py`` sets it up."""

    on_grid = False

    def choices(self) -> list[Choice]:
        return [FINITE_ELEMENTS]

    def describe(self, problem: Problem) -> str:
        return describe_native(self.options, problem)

    def bytes_per_node(self, problem: Problem, degree: int, has_carriers: bool) -> float:
        return footprint.solved_bytes(problem, degree, footprint.native_entry(problem, has_carriers))


class AssembledBackend(Backend):
    """PETSc on the Jacobian of the UFL forms. Rigid motions in mechanical equilibrium would fill that."""

    on_grid = False
    supports: ClassVar[frozenset[Feature]] = all_but(Feature.EQUILIBRIUM)

    @abstractmethod
    def newton(self, operator: Operator, coupled: bool) -> Newton:
        """On one mesh. Unless ``coupled``, each amplitude sees only its own change. Collective."""

    def choices(self) -> list[Choice]:
        return [
            FINITE_ELEMENTS,
            Choice(f'"{self.options.linear}"', self.supports, "leave it out", "solver.linear"),
        ]

    def describe(self, problem: Problem) -> str:
        return describe_assembled(self.options, problem)


class FieldSplit(AssembledBackend):
    def newton(self, operator: Operator, coupled: bool) -> Newton:
        return FieldSplitNewton(operator, coupled, self.options)

    def bytes_per_node(self, problem: Problem, degree: int, has_carriers: bool) -> float:
        return footprint.solved_bytes(problem, degree, footprint.fieldsplit_entry(problem))


class Direct(AssembledBackend):
    def newton(self, operator: Operator, coupled: bool) -> Newton:
        return DirectNewton(operator, coupled, options_of(self.options))

    def bytes_per_node(self, problem: Problem, degree: int, has_carriers: bool) -> float:
        return footprint.solved_bytes(problem, degree, footprint.direct_entry(problem))
