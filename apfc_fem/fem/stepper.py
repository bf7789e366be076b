"""Advancing a problem in time, by one Newton iteration a step."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from apfc_fem.core.errors import RunError
from apfc_fem.domain.loading import Loading
from apfc_fem.fem.discrete_problem import DiscreteProblem
from apfc_fem.fem.linear.krylov import SolveFailed
from apfc_fem.fem.mass_correction import MassCorrection
from apfc_fem.fem.melt import Melt
from apfc_fem.fem.space.transfer import transfer
from apfc_fem.timestep.control import AutomaticSteps, FixedSteps, Outcome
from apfc_fem.timestep.levels import Level
from apfc_fem.timestep.options import TimeOptions
from apfc_fem.timestep.oscillation import OscillationDetector
from apfc_fem.timestep.schemes import SCHEMES
from apfc_fem.timestep.stepping import BLOWN_UP, RESTART_RATIO, Stepping

# Fields that move by less than this share of their scale in a step are at rest.
AT_REST = 1e-7
# A wave that is hardly damped loses less in a step than the step's own error. So the energy may rise by this
# share of the kinetic energy.
LEEWAY = 1e-3


class Stepper(Stepping):
    """Holds the time levels, newest first. It knows no model. All methods are collective.

    Attributes:
        rate: ∂u/∂t of the evolving fields, as the last step on this mesh had it.
    """

    levels: list[Level]
    rate: NDArray | None
    balance: MassCorrection
    _correction: NDArray  # of the last attempt

    def __init__(
        self, problem: DiscreteProblem, options: TimeOptions, loading: Loading, melt: Melt | None = None
    ) -> None:
        """It must then ``start`` or ``resume``."""
        system, self.scheme = problem.system, SCHEMES[options.scheme or problem.system.scheme]
        control = (
            FixedSteps(options.dt)
            if options.dt
            else AutomaticSteps(options.tolerance or 0.0, system.fastest_rate)
        )
        super().__init__(system, control, options, loading)
        self._spent, self._melt = 0, melt
        self._rough = not options.dt  # only step control bounds the corrections
        self.problem, self.ringing = problem, OscillationDetector()
        self._volume = problem.volume
        # Fields that only enforce a constraint answer to every error of a step, so they are not extrapolated.
        self._multipliers = slice(system.auxiliary.stop, None)

    def start(self, evolving: NDArray) -> None:
        system = self.problem.system
        values = np.pad(evolving, ((0, 0), (0, len(system.names) - system.evolving)))
        if self._melt:
            self._melt.clear(self.problem.space, values)
        self.balance = MassCorrection(self.problem.integrals(values))
        self._adopt(self.problem, [Level(0.0, values, system.evolving)])

    def save(self) -> dict[str, Any]:
        times = [level.time for level in self.levels]
        return super().save() | {
            "levels": times,
            "totals": self.balance.totals.tolist(),
            "ringing": self.ringing.count,
        }

    def resume(
        self, saved: dict[str, Any], values: list[NDArray], rate: NDArray | None, correction: NDArray | None
    ) -> None:
        """Go on from what ``save`` gave, with the ``values`` of each level."""
        evolving = self.problem.system.evolving
        levels = [Level(time, each, evolving) for time, each in zip(saved["levels"], values, strict=True)]
        self.levels, self.rate = levels[: self.scheme.memory], rate
        self.balance = MassCorrection(np.array(saved.get("totals", [])))
        self.ringing = OscillationDetector(saved.get("ringing", 0), correction)
        self.problem.impose(self.levels[0].values, self.time)
        self._restore(saved)

    @property
    def time(self) -> float:
        return self.levels[0].time

    def warnings(self) -> list[str]:
        walls = self.problem.constraints.warning(self.levels[0].values)
        return super().warnings() + ([walls] if walls else [])

    def move_to(self, problem: DiscreteProblem) -> None:
        """Carry every level over to the mesh of ``problem``."""
        system, stacked = self.problem.system, np.hstack([level.values for level in self.levels])
        waves = np.vstack([system.waves + first for first in range(0, stacked.shape[1], len(system.names))])
        stacked = transfer(self.problem.space, stacked, problem.space, waves)
        parts = np.hsplit(stacked, len(self.levels))
        previous = self.problem
        self._adopt(
            problem, [replace(old, values=part.copy()) for old, part in zip(self.levels, parts, strict=True)]
        )
        previous.close()
        if len(self.levels) > 1:
            self._settle()

    def _settle(self) -> None:
        """Take the last step again on the new mesh, and move all levels by what that changes.

        Interpolation leaves a little in the stiff modes, which relaxes within any step, however
        short. Step control would take that jump for an error, and shrink the step a thousandfold.
        """
        problem, newest = self.problem, self.levels[0]
        rate = self.scheme.rate(self.levels[1:], newest)
        try:
            jump = problem.newton.correction(newest.values, *rate, self._rough)
        except SolveFailed:
            return  # the levels are still good, and step control will resolve the jump
        finally:
            self._spent += problem.newton.iterations
        jump[:, self._multipliers] = 0
        if self._melt:
            jump[self._melt.untouched(problem.space, newest.values, newest.time), : self._melt.parts] = 0
        self.levels = [replace(old, values=old.values + jump) for old in self.levels]
        for level in self.levels:
            self.balance.restore(problem, level)
        self.energy = problem.operator.energy(self.levels[0].values)

    def _adopt(self, problem: DiscreteProblem, levels: list[Level]) -> None:
        try:
            for level in reversed(levels):
                problem.impose(level.values, level.time)
                self.balance.restore(problem, level)
            # The older auxiliary fields serve as a guess, so they need only stay in step with the newest.
            auxiliary = levels[0].values[:, problem.system.evolving :]
            before = auxiliary.copy()
            problem.complete(levels[0].values)
            for level in levels[1:]:
                level.values[:, problem.system.evolving :] += auxiliary - before
        except SolveFailed as failure:
            raise RunError(f"the state can't be put on its mesh: {failure}") from None
        self.problem, self.levels, self.rate, self.ringing.last = problem, levels, None, None
        self.energy = problem.operator.energy(levels[0].values)

    def advance(self, limit: float = math.inf) -> None:
        """Take one step, which ends at ``limit`` or before."""
        while True:
            time = self._next_time(limit)
            levels = self.levels[:1] if time - self.time > RESTART_RATIO * self.dt else self.levels
            new, energy, outcome = self._attempt(levels, time)
            if self.control.accept(outcome):
                break
        self.rate = self.scheme.rate(levels, new)[0]
        if self.scheme.centered:
            self.ringing.hear(self.problem.space.comm, self._correction[:, : new.evolving].copy())
        self.iterations, self._spent = self._spent, 0
        kinked = self._took(outcome, energy, time)
        self.levels = [new, *levels][: 1 if kinked else self.scheme.memory]

    def _solve(self, levels: Sequence[Level], new: Level) -> NDArray:
        """The correction of the predicted level."""
        problem, old = self.problem, levels[0]
        if not self.scheme.centered or self.ringing:
            return problem.newton.correction(new.values, *self.scheme.rate(levels, new), self._rough)
        middle, (rate, shift) = new.plus([(0.5, old)]), self.scheme.rate([old], new)
        problem.impose(middle, (old.time + new.time) / 2)
        correction = 2 * problem.newton.correction(middle, rate, 2 * shift, self._rough)
        problem.impose(new.values, new.time)
        return correction

    def _restrain(self, melt: Melt, old: Level, new: Level) -> None:
        """Through the correction, for the predictor has followed what was done to the levels before."""
        values = new.values + self._correction
        if melt.restrain(self.problem.space, values, old.values, new.time, new.time - old.time):
            self.problem.impose(values, new.time)
            new.values[~values[:, : melt.parts].any(axis=1), : melt.parts] = 0
            self._correction = values - new.values

    def _attempt(self, levels: Sequence[Level], time: float) -> tuple[Level, float, Outcome]:
        problem, dt = self.problem, time - self.time
        scale, new = problem.system.scale, self.scheme.predict(levels, time)
        new.values[:, self._multipliers] = levels[0].values[:, self._multipliers]
        problem.impose(new.values, time)
        try:
            self._correction = self._solve(levels, new)
            if self._melt:
                self._restrain(self._melt, levels[0], new)
            distance, change = new.correct(problem.space.comm, self._correction, levels[0])
            if distance.largest > BLOWN_UP * scale:
                raise SolveFailed("the fields blew up")
            if self.scheme.centered:  # only the mean of the old and the new ones has been solved for
                problem.complete(new.values)
        except SolveFailed as failure:
            return new, math.nan, Outcome(dt, len(levels), failure=str(failure))
        finally:
            self._spent += problem.newton.iterations
        self.balance.restore(problem, new)
        energy = problem.energy(new.values, self.energy, self._noise)
        if raised := self._raises(energy, time):
            # The last one may have been too low, which no shorter step would cure.
            problem.complete(levels[0].values)
            self.energy = problem.operator.energy(levels[0].values)
            kinetic = max(problem.operator.kinetic_energy(level.values) for level in (levels[0], new))
            raised = self._raises(energy - LEEWAY * kinetic, time)
        drift = distance.norm / (change.norm + AT_REST * scale * math.sqrt(problem.space.node_count))
        sizes = distance.largest / scale, drift, change.largest / scale
        return new, energy, Outcome(dt, len(levels), *sizes, raised_energy=raised, movement=change.norm)
