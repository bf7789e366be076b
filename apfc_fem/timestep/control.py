"""Step control: how long a step is, and whether it is accepted."""

import math
from dataclasses import dataclass
from typing import Protocol

from apfc_fem.core.errors import RunError

# Steps in units of the fastest local time: the first one, and the one at which a run gives up.
FIRST_STEP, SMALLEST_STEP = 0.05, 1e-9
# BDF2 is stable while a step is at most 1 + √2 times the last.
GROWTH = 2.0
SAFETY = 0.85
# The least by which the error estimate shrinks a step, and the factor after a failed one.
SHRINK = 0.25
# The drift allowed is this times tolerance^(2/3).
DRIFT = 0.8
# A state is settling if its speed falls to this share in a step.
SLOWING = 0.98
# A fixed step is too long for one Newton iteration if it corrects this share of the scale.
TOO_LONG = 0.25


@dataclass(frozen=True)
class Outcome:
    """What an attempted step did.

    Attributes:
        distance: The most by which the result differs from the predictor, as a share of the scale.
        drift: That difference over the difference from the last level, both in the 2-norm. It
            measures the relative error in the speed of whatever moves.
        change: The most by which the result differs from the last level, as a share of the scale.
        movement: That difference in the 2-norm.
        levels: How many the predictor ran through; ``distance`` grows as dt to this power.
        failure: Why there is no result, if there is none.
        raised_energy: Whether the step broke the model's energy law.
    """

    dt: float
    levels: int
    distance: float = math.inf
    drift: float = math.inf
    change: float = math.inf
    failure: str = ""
    raised_energy: bool = False
    movement: float = math.inf


class Control(Protocol):
    dt: float  # the longest that it would propose

    def propose(self, remaining: float) -> float:
        """The next step, given the time left until one that must be met exactly."""

    def accept(self, outcome: Outcome) -> bool:
        """Whether the step is accepted. Raises a RunError if there is no point in another try."""

    def restart(self) -> None:
        """Go back to a short step, because the loads have changed abruptly."""

    def shorten(self, longest: float) -> None:
        """Limit the next step to ``longest``, unless steps are fixed."""

    def save(self) -> dict[str, float]:
        """Its state, for a checkpoint."""

    def restore(self, saved: dict[str, float]) -> None:
        """Load such a state, which another kind of control may have saved."""

    warning: str  # about the steps so far, or empty


class AutomaticSteps:
    """Keeps the result near the predictor, both against the scale and against the change itself.

    The second bound matters for small disturbances. Without it, steps would outrun their growth or
    decay, and an implicit step that is too long holds an unstable state in place.
    """

    warning = ""

    def __init__(self, tolerance: float, fastest_rate: float) -> None:
        self._tolerance = tolerance
        # Distance goes as dt³ and drift as dt², so both bounds tighten a step alike.
        self._drift = min(1.0, DRIFT * tolerance ** (2 / 3))
        self._speed = 0.0
        self._smallest = SMALLEST_STEP / fastest_rate
        self.dt = self._first = FIRST_STEP / fastest_rate

    def restart(self) -> None:
        self.dt = min(self.dt, self._first)

    def shorten(self, longest: float) -> None:
        self.dt = min(self.dt, longest)

    def save(self) -> dict[str, float]:
        return {"dt": self.dt, "speed": self._speed}

    def restore(self, saved: dict[str, float]) -> None:
        self.dt, self._speed = saved["dt"], saved.get("speed", 0.0)

    def propose(self, remaining: float) -> float:
        # Two even steps, rather than a full one and a sliver that the next steps must grow out of.
        return remaining if remaining <= self.dt else min(self.dt, remaining / 2)

    def accept(self, outcome: Outcome) -> bool:
        if outcome.failure or outcome.raised_energy:
            return self._retry(SHRINK * outcome.dt, outcome.failure or "the energy rose")
        room = (self._tolerance / max(outcome.distance, 1e-300)) ** (1 / outcome.levels)
        if room < 1:
            shorter = outcome.dt * max(SHRINK, SAFETY * room)
            return self._retry(shorter, "the error stayed above time.tolerance")
        # For a large change that slows down, the bound on the distance is enough, as its error decays.
        speed, last = outcome.movement / outcome.dt, self._speed
        settling, self._speed = outcome.change >= self._tolerance and speed < SLOWING * last, speed
        if outcome.levels == 3 and not settling:
            # Drift steers the next step but rejects none: after a kink in the history, such as a new
            # mesh leaves, it stays high however short the step.
            room = min(room, max(1 / GROWTH, math.sqrt(self._drift / max(outcome.drift, 1e-300))))
        self.dt = outcome.dt * min(GROWTH, SAFETY * room)
        return True

    def _retry(self, dt: float, reason: str) -> bool:
        if dt < self._smallest:
            raise RunError(f"no step succeeds, down to dt = {dt:.2g}: {reason}")
        self.dt = dt
        return False


class FixedSteps:
    """Steps of ``dt``, shortened evenly where that does not divide the time to the next output."""

    warning = ""

    def __init__(self, dt: float) -> None:
        self.dt = dt

    def restart(self) -> None:
        pass

    def shorten(self, longest: float) -> None:
        pass

    def save(self) -> dict[str, float]:
        return {"dt": self.dt}

    def restore(self, saved: dict[str, float]) -> None:
        pass

    def propose(self, remaining: float) -> float:
        return remaining / max(1, math.ceil(remaining / self.dt - 1e-6)) if remaining < math.inf else self.dt

    def accept(self, outcome: Outcome) -> bool:
        cure = "lower time.dt, or leave it out"
        if outcome.failure:
            raise RunError(f"a step of {outcome.dt:g} failed: {outcome.failure}; {cure}")
        if outcome.raised_energy:
            self.warning = f"a step raised the energy, which this model never does; {cure}"
        elif outcome.distance > TOO_LONG:
            self.warning = f"a step is too long for its one Newton iteration; {cure}"
        return True
