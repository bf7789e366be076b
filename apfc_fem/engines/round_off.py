"""Round-off in an unstable phase, which grows until it decides the result."""

import math
from collections.abc import Callable
from typing import Any

from apfc_fem.models.instability import MELT, ROUND_OFF

# A disturbance below this share of the final change may be what a linear solve has left.
UNSOLVED = 1e-8


class RoundOff:
    """Follows its growth wherever nothing larger has come to outweigh it."""

    def __init__(self, saved: dict[str, Any]) -> None:
        self._growth, self._time = saved.get("round_off", (0.0, saved.get("time", 0.0)))  # as a power of e

    def save(self) -> dict[str, Any]:
        return {"round_off": [self._growth, self._time]}

    def hear(self, time: float, fastest: Callable[[float], float]) -> None:
        """``fastest`` gives the highest rate wherever the phase is disturbed by less than a share."""
        if self._share < MELT:
            self._growth += fastest(max(self._share, UNSOLVED)) * (time - self._time)
        self._time = time

    def concerns(self) -> list[str]:
        concern = (
            "an unstable phase has lasted so long that round-off would have set it off, so from here on the "
            "result depends on the method and the machine; stop earlier, or lay the fluctuations as noise"
        )
        return [concern] * (self._share >= MELT)

    @property
    def _share(self) -> float:
        return ROUND_OFF * math.exp(min(self._growth, 100.0))
