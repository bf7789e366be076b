"""Time schemes: how the past levels give a first guess and a time derivative."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray


@dataclass(frozen=True)
class Level:
    """The fields at one time."""

    time: float
    values: NDArray


@dataclass(frozen=True)
class Scheme:
    """A backward difference of the given ``order``, linearised about an extrapolation.

    The extrapolation runs through ``memory`` levels. While there are fewer, both drop in order.
    """

    order: int
    memory: int
    coupled: bool

    def predict(self, levels: Sequence[Level], time: float) -> NDArray:
        """``levels`` are newest first."""
        known = levels[: self.memory]
        result = known[0].values.copy()
        # In differences from the newest level, so that a state at rest stays so to the last digit.
        for level in known[1:]:
            weight = np.prod(
                [(time - other.time) / (level.time - other.time) for other in known if other is not level]
            )
            result += weight * (level.values - known[0].values)
        return result

    def rate(self, levels: Sequence[Level], new: Level, fields: int) -> tuple[NDArray, float]:
        """∂u/∂t of the first ``fields`` fields at the ``new`` level, and its derivative by that level."""
        known = levels[: self.order]
        rate, shift = np.zeros_like(new.values[:, :fields]), 0.0
        for level in known:
            others = [
                (new.time - other.time) / (level.time - other.time) for other in known if other is not level
            ]
            weight = float(np.prod(others)) / (new.time - level.time)
            rate += weight * (new.values[:, :fields] - level.values[:, :fields])
            shift += weight
        return rate, shift


SCHEMES = {
    "bdf2": Scheme(order=2, memory=3, coupled=True),
    # The review's: Euler, linearised about the old step, and implicit in one amplitude at a time.
    "imex": Scheme(order=1, memory=1, coupled=False),
}
