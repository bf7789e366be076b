"""Adaptive finite elements."""

from numpy.typing import NDArray

from apfc_fem.analysis.state import State
from apfc_fem.engines.engine import Engine, Fields
from apfc_fem.io.checkpoint import Checkpoint, Saved
from apfc_fem.io.nodes import mesh_rows, read_space
from apfc_fem.io.rows import read_rows
from apfc_fem.mesh.base import BaseMesh
from apfc_fem.mesh.beats import unresolved_beats
from apfc_fem.mesh.space import Space
from apfc_fem.plan import Plan
from apfc_fem.solver.problem import Discretization, Problem
from apfc_fem.solver.schemes import SCHEMES
from apfc_fem.solver.stepper import Stepper

# Beats are looked at after every so many steps.
BEAT_STEPS = 20


class ElementEngine(Engine):
    stepper: Stepper
    QUICK_TO_READ = True

    def __init__(self, plan: Plan, checkpoint: Checkpoint | None = None) -> None:
        super().__init__(plan)
        if checkpoint is None:
            space, evolving = plan.adaptor.first()
            self._set_up(space)
            self.stepper.start(evolving)
            return
        state = checkpoint.state
        with checkpoint.open() as file:
            plan.adaptor.budget.check(state["nodes"], "the checkpoint has")
            base = BaseMesh(file["base/points"][:], file["base/cells"][:]) if "base" in file else None
            plan.adaptor.resume(state["adaptor"], base)
            space, rows = read_space(plan.comm, file, plan.region.periodicity)
            self._set_up(space)
            levels = [read_rows(file[f"levels/{i}"], rows) for i in range(len(state["levels"]))]
            self.stepper.resume(state, levels, read_rows(file["rate"], rows) if "rate" in file else None)

    def _set_up(self, space: Space) -> None:
        plan, coupled = self.plan, SCHEMES[self.plan.time.scheme].coupled
        self._discretization = Discretization(plan.comm, plan.system, space.degree, coupled, plan.solver)
        self.stepper = Stepper(self._problem(space), plan.time, plan.region.loading)

    def save(self) -> Saved:
        stepper, space, adaptor = self.stepper, self.space, self.plan.adaptor
        nodal = {f"levels/{i}": level.values for i, level in enumerate(stepper.levels)}
        nodal |= {} if stepper.rate is None else {"rate": stepper.rate}
        base = adaptor.ancestry.base
        return Saved(
            stepper.save() | {"nodes": space.node_count, "adaptor": adaptor.save()},
            mesh_rows(space, {name: space.unfold(values) for name, values in nodal.items()}),
            {} if self.plan.region.given else {"base/points": base.points, "base/cells": base.cells},
        )

    @property
    def size(self) -> tuple[int, int]:
        return self.space.cell_count, self.space.node_count

    @property
    def space(self) -> Space:
        return self.stepper.problem.space

    @property
    def _evolving(self) -> Fields:
        return self.plan.system.split(self.stepper.levels[0].values)

    def state(self) -> State:
        stepper, system = self.stepper, self.plan.system
        auxiliary = system.split(stepper.levels[0].values[:, system.evolving :])
        rate = None if stepper.rate is None else system.split(stepper.rate)[0]
        return self._state(self._evolving, auxiliary, rate, stepper.problem.constraints.driven(stepper.time))

    def means(self) -> NDArray:
        problem = self.stepper.problem
        return problem.integrals(self.stepper.levels[0].values) / problem.volume

    def advance(self, limit: float) -> None:
        """The mesh is rebuilt first, if need be."""
        newest = self.stepper.levels[0]
        space = self.plan.adaptor.adapt(self.space, self.plan.system, newest.values, newest.time)
        if space is not self.space:
            self.stepper.move_to(self._problem(space))
        self.stepper.advance(limit)

    def concerns(self) -> list[str]:
        plan, resolution, found = self.plan, self.plan.adaptor.resolution, super().concerns()
        due = self.stepper.steps % BEAT_STEPS == 0 and not plan.too_coarse()
        if due and unresolved_beats(self.space, self._evolving[0], resolution, plan.model):
            found.append(
                f"the crystal has turned or stretched so far that mesh.h_min = {resolution.h_min:g} no "
                "longer resolves its beats; expect wrong energies and speeds from here on, or lower h_min"
            )
        return found

    def _problem(self, space: Space) -> Problem:
        return self._discretization.on(space, self.plan.adaptor.walls(space), self.plan.initial)
