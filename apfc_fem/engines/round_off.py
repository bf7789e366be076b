"""Round-off in an unstable phase, which grows until it decides the result."""

import math
from collections.abc import Callable
from typing import Any

from apfc_fem.models.thermo.instability import MELT

# A disturbance below this share of the final change may be the noise of a solve, or a grid's Gibbs ripple.
UNSOLVED = 1e-5
# The e-foldings after which the growth rate is computed again.
STALE = 0.5


class RoundOff:
    """Tracks how far round-off has grown from the relative size ``first``, where nothing outweighs it."""

    def __init__(self, first: float, saved: dict[str, Any]) -> None:
        self._first = first
        self._growth, self._time, self._rate = saved.get("round_off", (0.0, saved.get("time", 0.0), 0.0))

    def save(self) -> dict[str, Any]:
        return {"round_off": [self._growth, self._time, self._rate]}

    def stale(self, time: float) -> bool:
        return self._rate * (time - self._time) > STALE

    def update(self, time: float, fastest: Callable[[float], float]) -> None:
        """``fastest`` gives the highest rate wherever the phase is disturbed by less than a share."""
        self._rate = fastest(max(self._share, UNSOLVED)) if self._share < MELT else 0.0
        self._growth, self._time = self._growth + self._rate * (time - self._time), time

    def warnings(self) -> list[str]:
        warning = (
            "an unstable phase has lasted so long that round-off would have set it off, so from here on the "
            "result depends on the method and the machine; stop earlier, or lay the fluctuations as noise"
        )
        return [warning] * (self._share >= MELT)

    @property
    def _share(self) -> float:
        return self._first * math.exp(min(self._growth, 100.0))
