"""Adaptive finite elements."""

from numpy.typing import NDArray

from apfc_fem.analysis.state import State
from apfc_fem.engines.engine import Engine
from apfc_fem.mesh.space import Space
from apfc_fem.plan import Plan
from apfc_fem.solver.problem import Discretization, Problem
from apfc_fem.solver.schemes import SCHEMES
from apfc_fem.solver.stepper import Stepper


class ElementEngine(Engine):
    stepper: Stepper
    QUICK_TO_READ = True

    def __init__(self, plan: Plan) -> None:
        super().__init__(plan)
        space, eta = plan.adaptor.first()
        coupled = SCHEMES[plan.time.scheme].coupled
        self._discretization = Discretization(plan.comm, plan.system, space.degree, coupled, plan.solver)
        self.stepper = Stepper(self._problem(space), eta.view(float), plan.time, plan.region.loading)

    @property
    def size(self) -> tuple[int, int]:
        return self.space.cell_count, self.space.node_count

    @property
    def space(self) -> Space:
        return self.stepper.problem.space

    @property
    def eta(self) -> NDArray:
        return self.stepper.levels[0].values[:, : self.plan.system.evolving].view(complex)

    def state(self) -> State:
        stepper = self.stepper
        rho = stepper.levels[0].values[:, self.plan.system.evolving :].view(complex)
        rate = None if stepper.rate is None else stepper.rate.view(complex)
        return self._state(self.eta, rho, rate, stepper.problem.constraints.driven(stepper.time))

    def advance(self, limit: float) -> None:
        """The mesh is rebuilt first, if need be."""
        space = self.plan.adaptor.adapt(self.space, self.eta, self.stepper.time)
        if space is not self.space:
            self.stepper.move_to(self._problem(space))
        self.stepper.advance(limit)

    def _problem(self, space: Space) -> Problem:
        return self._discretization.on(space, self.plan.adaptor.walls(space), self.plan.initial)
