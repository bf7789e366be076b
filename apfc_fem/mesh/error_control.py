"""The estimated error of a whole state, and the finest size that keeps it within the tolerance."""

from dataclasses import replace
from typing import Any

import numpy as np
from mpi4py import MPI
from numpy.typing import NDArray

from apfc_fem.mesh.indicator import MeshState
from apfc_fem.mesh.resolution import Resolution

# h_min changes by this factor at a time, and falls by at most so many of them.
FACTOR, MOST_STEPS = 2**-0.5, 4
# An error counts once it has lasted this many of the fastest local times, and this many steps. The sharp
# edges of an initial state, and the last moments of a grain, are over sooner.
LASTING, STEPS = 5.0, 3
# h_min rises again if the error would then stay below this share of the tolerance.
ROOM = 0.5


def spatial_error(state: MeshState, layer: NDArray, tolerance: float) -> float:
    """The squared error of the gradients over the squared gradients, each field weighted by its energy.

    The error of the energy is of second order in that of the fields, so this also bounds the relative error
    in the energy of the defects, fronts and strains. Free walls have a ``layer`` that is as thin as its
    cells, however small they are. So those cells count as within the ``tolerance``. Collective.
    """
    space, components = state.space, state.estimator.components
    errors, gradients = (components.stiffness @ each for each in state.estimate)
    errors[layer] = np.minimum(errors[layer], ROOM * tolerance * gradients[layer])
    sums = np.array([errors @ space.volumes, gradients @ space.volumes, space.volumes.sum()])
    space.comm.Allreduce(MPI.IN_PLACE, sums)
    error, gradient, volume = sums
    # A state has at least the gradients of the faintest wave that counts, once across the domain.
    faintest = (components.stiffness * (2 * np.pi * components.least) ** 2).min()
    return float(error / (gradient + faintest * volume ** (1 - 2 / space.dimension)))


class ErrorControl:
    """Lowers h_min while the error is over the tolerance, unless an option rules that out.

    Attributes:
        resolution: What the mesh is built to now.
        concern: Why the tolerance is not met, once it has not been for a while.
    """

    def __init__(self, first: Resolution, rate: float) -> None:
        self._first = self.resolution = first
        self._lasting, self.concern = LASTING / rate, ""
        self._level, self._sign, self._since, self._count = 0, 0, 0.0, 0

    def save(self) -> dict[str, Any]:
        return {"level": self._level, "sign": self._sign, "since": self._since, "count": self._count}

    def restore(self, saved: dict[str, Any]) -> None:
        self._sign, self._since, self._count = saved["sign"], saved["since"], saved["count"]
        self._go_to(0 if self._fixed_by() else saved["level"])

    def hear(self, error: float, time: float) -> bool:
        """Take the error after a step into account. Returns whether h_min has changed."""
        tolerance, coarser = self._first.tolerance, error / FACTOR ** (2 * self._first.degree)
        sign = 1 if error > tolerance else -1 if self._level and coarser < ROOM * tolerance else 0
        if sign != self._sign:
            self._sign, self._since, self._count = sign, time, 0
        self._count += 1
        if not sign or self._count < STEPS or time - self._since < self._lasting:
            return False
        if sign > 0 and (cause := self._fixed_by() or self._exhausted()):
            self.concern = f"the estimated spatial error stays above mesh.tolerance = {tolerance:g}, {cause}"
            return False
        self._go_to(self._level + sign)
        self._sign = 0
        return True

    def _go_to(self, level: int) -> None:
        self._level, self.resolution = level, replace(self._first, h_min=self._first.h_min * FACTOR**level)

    def _fixed_by(self) -> str:
        first = self._first
        if first.h_min_given:
            return f"for mesh.h_min = {first.h_min:g} allows no finer cells; lower it, or leave it out"
        if not first.adapt:
            return "for mesh.adapt = false keeps the first cells; lower mesh.h_min"
        if first.criterion != "error":
            return 'for the gradient criterion does not follow it; set mesh.criterion = "error"'
        return ""

    def _exhausted(self) -> str:
        cause = f"although the finest cells are down to {self.resolution.h_min:.3g}; set a lower mesh.h_min"
        return cause if self._level == MOST_STEPS else ""
