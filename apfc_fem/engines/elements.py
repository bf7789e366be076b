"""Adaptive finite elements."""

from dataclasses import replace

from numpy.typing import NDArray

from apfc_fem.analysis.state import State
from apfc_fem.core.errors import InputError, RunError
from apfc_fem.domain.mesh.base import BaseMesh
from apfc_fem.engines.engine import Engine, Fields
from apfc_fem.fem.adapt.beats import unresolved_beats
from apfc_fem.fem.adapt.indicators.instability import fastest_growth
from apfc_fem.fem.discrete_problem import DiscreteProblem
from apfc_fem.fem.discretization import Discretization
from apfc_fem.fem.melt import Melt
from apfc_fem.fem.space.space import Space
from apfc_fem.fem.stepper import Stepper
from apfc_fem.io.checkpoint.checkpoint import Checkpoint, Saved
from apfc_fem.io.formats.nodes import mesh_rows, read_space
from apfc_fem.io.formats.rows import read_rows
from apfc_fem.models.thermo.instability import ROUND_OFF
from apfc_fem.setup.backends import backend_of
from apfc_fem.setup.plan import Plan
from apfc_fem.timestep.forcing import longest_step
from apfc_fem.timestep.schemes import SCHEMES

# Beats are looked at after every so many steps.
BEAT_STEPS = 20
# The longest automatic step, over the rate at which an unstable phase grows. Step control sees no tail.
LONGEST_STEP = 0.06
# While steps change the fields by less than this share of their scale, the error is estimated at every other.
CALM = 0.1
# What a checkpoint keeps of the last step, if the stepper has it.
LAST_STEP = "rate", "correction"


class ElementEngine(Engine):
    stepper: Stepper
    spatial_error: float
    QUICK_TO_READ = True
    ROUND_OFF = ROUND_OFF

    def __init__(self, plan: Plan, checkpoint: Checkpoint | None = None) -> None:
        super().__init__(plan, checkpoint)
        self._warnings: list[str] = []
        if checkpoint is None:
            self._start()
        else:
            self._resume(checkpoint)
        self._weigh()

    def _start(self) -> None:
        adaptor, system = self.plan.adaptor, self.plan.system
        space, (eta, scalars, velocity) = adaptor.first()
        if problem := adaptor.refusal(space, eta):
            raise InputError(problem, "mesh.basis")
        values = system.pack(eta, scalars)
        if system.inertial:
            values[:, system.inertial] = velocity
        self._set_up(space)
        self.stepper.start(values)

    def _resume(self, checkpoint: Checkpoint) -> None:
        plan, state = self.plan, checkpoint.state
        with checkpoint.open() as file:
            plan.adaptor.budget.check(state["nodes"], "the checkpoint has")
            base = BaseMesh(file["base/points"][:], file["base/cells"][:]) if "base" in file else None
            plan.adaptor.resume(state["adaptor"], base)
            space, rows = read_space(plan.comm, file, plan.region.periodicity, plan.adaptor.basis)
            self._set_up(space, state["levels"][0])
            levels = [read_rows(file[f"levels/{i}"], rows) for i in range(len(state["levels"]))]
            rate, correction = (read_rows(file[name], rows) if name in file else None for name in LAST_STEP)
            self.stepper.resume(state, levels, rate, correction)

    def _set_up(self, space: Space, time: float = 0.0) -> None:
        plan, coupled = self.plan, SCHEMES[self.plan.time.scheme or self.plan.system.scheme].coupled
        self._discretization = Discretization(
            plan.comm, plan.system, space.degree, coupled, backend_of(plan.solver), plan.adaptor.basis
        )
        melt = (
            Melt(plan.system, it, plan.adaptor.estimator) if (it := plan.instability) and it.melts else None
        )
        self.stepper = Stepper(self._problem(space, time), plan.time, plan.region.loading, melt)

    def save(self) -> Saved:
        stepper, space, adaptor = self.stepper, self.space, self.plan.adaptor
        nodal = {f"levels/{i}": level.values for i, level in enumerate(stepper.levels)}
        last = zip(LAST_STEP, (stepper.rate, stepper.ringing.last), strict=True)
        nodal |= {name: values for name, values in last if values is not None}
        base = adaptor.ancestry.base
        return Saved(
            stepper.save() | self._round_off.save() | {"nodes": space.node_count, "adaptor": adaptor.save()},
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
        values = stepper.levels[0].values
        auxiliary = system.rho(values), system.potentials(values)
        rate = None if stepper.rate is None else system.split(stepper.rate)[0]
        state = self._state(self._evolving, auxiliary, rate, stepper.problem.constraints.driven(stepper.time))
        return replace(state, velocity=values[:, system.velocity]) if system.inertial else state

    def _look(self) -> None:
        stepper, adaptor = self.stepper, self.plan.adaptor
        self._seen = adaptor.look(self.space, self.plan.system, stepper.levels[0].values, stepper.time)

    def _weigh(self, estimate: bool = True) -> None:
        self.kinetic_energy = self.stepper.problem.operator.kinetic_energy(self.stepper.levels[0].values)
        self._look()
        if estimate:
            self.spatial_error = self.plan.adaptor.error(self._seen, self._walls)

    @property
    def _calm(self) -> bool:
        """Whether the last step has changed so little that the next may be waited for."""
        return self.stepper.steps % 2 == 1 and self.stepper.speed * self.stepper.dt < CALM

    def _growth(self, share: float) -> float:
        return fastest_growth(it, self._seen, share) if (it := self.plan.instability) else 0.0

    def means(self) -> NDArray:
        problem = self.stepper.problem
        return problem.integrate(self._evolving[1]) / problem.volume

    def advance(self, limit: float) -> None:
        """The mesh is rebuilt first, if need be."""
        space = self.plan.adaptor.adapt(self._seen, self._calm)
        if space is not self.space:
            self.stepper.move_to(self._problem(space, self.stepper.time))
            self._look()
        if fastest := self._growth(1.0):
            self.stepper.control.shorten(LONGEST_STEP / fastest)
        if not self.plan.system.steady:
            control, region = self.stepper.control, self.plan.region
            control.shorten(
                longest_step(self.plan.system, region.lower, region.upper, self.stepper.time, control.dt)
            )
        self.stepper.advance(limit)
        self._weigh(estimate=self.stepper.time == limit or not self._calm)
        self.plan.adaptor.hear(self.spatial_error, self.stepper.time)
        self._follow_beats()
        self._round_off.hear(self.stepper.time, self._growth)
        if problem := self.plan.adaptor.refusal(self.space, self._evolving[0]):
            raise RunError(problem)

    def _follow_beats(self) -> None:
        """An unresolved beat presses on its grain long before it counts for much in the estimate."""
        plan, resolution = self.plan, self.plan.adaptor.resolution
        if self.stepper.steps % BEAT_STEPS or plan.model.motion.real or plan.too_coarse():
            return
        if (
            unresolved_beats(self.space, self._evolving[0], resolution, plan.model)
            and not plan.adaptor.refine()
        ):
            cure = "lower h_min" if plan.adaptor.basis else 'lower h_min, or use mesh.basis = "rotated"'
            self._warnings = [
                f"the crystal has turned or stretched so far that mesh.h_min = {resolution.h_min:.3g} no "
                f"longer resolves its beats, so expect wrong energies and speeds from here on; {cure}"
            ]

    def warnings(self) -> list[str]:
        return super().warnings() + self.plan.adaptor.warnings() + self._warnings

    def _problem(self, space: Space, time: float) -> DiscreteProblem:
        self._walls = self.plan.adaptor.walls(space)
        return self._discretization.on(space, self._walls, self.plan.initial, time)
