"""The cells of an unstable phase, in which an error grows however faint it is."""

import numpy as np
from mpi4py import MPI
from numpy.typing import NDArray

from apfc_fem.fem.adapt.indicators.indicator import HYSTERESIS, Indicator, MeshState, Sizes
from apfc_fem.fem.adapt.indicators.samples import Samples
from apfc_fem.fem.adapt.resolution import Resolution
from apfc_fem.models.thermo.instability import ROUND_OFF, Instability

# A new mesh has the cells of a tail for this many of them ahead of it.
AHEAD = 6.0


class MeltIndicator(Indicator):
    """Resolves the decay of the amplitudes in an unstable melt, wherever they are not 0."""

    def __init__(self, instability: Instability) -> None:
        self._instability = instability

    def on_mesh(self, state: MeshState, resolution: Resolution) -> Sizes | None:
        space, solid = state.space, self._instability.solid(state.eta)
        rates = self._instability.in_melt(state.values)
        most = np.array([solid.max(initial=0.0), rates.max(initial=0.0)])
        space.comm.Allreduce(MPI.IN_PLACE, most, MPI.MAX)
        if not most.all():
            return None
        touched = space.halo.spread((rates * (solid > ROUND_OFF**2 * most[0]))[:, None])[space.cell_nodes, 0]
        tail, size = touched @ np.ones(touched.shape[1]) > 0, self._size(most[1], resolution)
        built, kept = (np.where(tail, each, resolution.h_max) for each in (size, HYSTERESIS * size))
        return Sizes(built, kept, AHEAD * size)

    def on_grid(self, samples: Samples, resolution: Resolution) -> NDArray:
        rates = self._instability.in_melt(samples.values)
        touched = samples.Phi > (ROUND_OFF * samples.ranges[: 2 * samples.eta.shape[1]].max()) ** 2
        size = self._size(float(np.nanmax(rates, initial=0.0)), resolution)
        return np.where(touched & (rates > 0), size, resolution.h_max)

    def _size(self, rate: float, resolution: Resolution) -> float:
        return float(resolution.for_waves(max(self._instability.decay(rate), resolution.beat)))


class SpinodalIndicator(Indicator):
    """Resolves the fastest wave wherever a conserved field is uniform and within its spinodal."""

    def __init__(self, instability: Instability) -> None:
        self._instability = instability

    def on_mesh(self, state: MeshState, resolution: Resolution) -> Sizes | None:
        if not _disturbed(state.ranges):
            return None
        sizes = resolution.for_waves(_spinodal_waves(self._instability, state)[1])
        return Sizes(sizes, HYSTERESIS * sizes)


def fastest_growth(instability: Instability, state: MeshState, share: float) -> float:
    """The highest rate wherever an unstable phase is disturbed by less than this ``share``. Collective."""
    if not (instability.melts or instability.separates) or not _disturbed(state.ranges):
        return 0.0
    rate = instability.in_melt(state.values, share).max(initial=0.0)
    if instability.separates:
        rate = _spinodal_waves(instability, state, share)[0].max(initial=rate)
    return state.space.comm.allreduce(float(rate), MPI.MAX)


def _spinodal_waves(
    instability: Instability, state: MeshState, share: float = 1.0
) -> tuple[NDArray, NDArray]:
    """The rate and the wavenumber of the fastest in each cell. Collective."""
    space, count = state.space, 2 * state.eta.shape[1]
    rows = space.halo.spread(state.components)[space.cell_nodes[:, 0]]
    gradients = np.sqrt(state.estimate.gradients[state.estimator.components.group[count:]].T)
    return instability.in_spinodal(rows[:, :count].view(complex), rows[:, count:], gradients, share)


def _disturbed(ranges: NDArray) -> bool:
    return bool(ranges.max() > ROUND_OFF)
