"""Advancing a grid method in time."""

import math
from collections.abc import Callable
from typing import Any

from numpy.typing import NDArray

from apfc_fem.core.errors import RunError
from apfc_fem.domain.loading import Loading
from apfc_fem.grid.method import GridMethod
from apfc_fem.timestep.control import FixedSteps, Outcome
from apfc_fem.timestep.stepper_base import BLOWN_UP, RESTART_RATIO, StepperBase
from apfc_fem.timestep.time_options import TimeOptions

# Damped steps would smear the fast changes after a start, so they are at most this share of the time since.
GRADING = 0.1


class GridStepper(StepperBase):
    control: FixedSteps

    def __init__(self, method: GridMethod, options: TimeOptions, stable: float, loading: Loading) -> None:
        self._longest, self._stable = options.dt or stable, stable
        super().__init__(method.problem, FixedSteps(self._longest), options, loading)
        self.method, self.energy, self._time = method, method.energy, 0.0
        self._volume = float(method.grid.extent.prod())
        self._start, self._lost = 0.0, False

    @property
    def time(self) -> float:
        return self._time

    def save(self) -> dict[str, Any]:
        self.refuse_if_lost()
        return super().save() | {"start": self._start, "longest": self._longest}

    def resume(self, saved: dict[str, Any], read: Callable[[str, NDArray], None]) -> None:
        self._time = saved["time"]
        # The local term of the step before holds the damping, which depends on the longest step.
        self._start = saved["start"] if saved["longest"] == self._longest else self._time
        self.method.restore(self._time, read)
        self._restore(saved)

    def refuse_if_lost(self) -> None:
        if self._lost:
            raise RunError("the state was lost in a step that did not finish, for a grid keeps no copy of it")

    def advance(self, limit: float = math.inf) -> None:
        self.refuse_if_lost()
        self.control.dt = min(self._longest, max(self._stable, GRADING * (self.time - self._start)))
        method, time = self.method, self._next_time(limit)
        dt, scale = time - self.time, method.problem.scale
        self._lost = True
        restarts = self.time == self._start or dt > RESTART_RATIO * self.dt
        method.step(time, dt, math.inf if restarts else self.dt)
        bounded = math.isfinite(method.energy) and method.change < BLOWN_UP * scale
        failure = "" if bounded else "the fields blew up"
        raised = self._raises_energy(method.energy, time)
        outcome = Outcome(dt, 2, 0.0, 0.0, method.change / scale, failure, raised)
        self.control.accept(outcome)
        if self._record_step(outcome, method.energy, time):
            self._start = time
        self._time, self._lost = time, False
