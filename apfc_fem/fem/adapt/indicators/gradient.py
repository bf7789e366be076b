"""The review's criterion: h_min where |∇Φ| is over a threshold, and the phase wavelength elsewhere."""

import numpy as np
from numpy.typing import NDArray

from apfc_fem.fem.adapt.indicators.components import Components
from apfc_fem.fem.adapt.indicators.indicator import HYSTERESIS, Indicator, MeshState, Sizes
from apfc_fem.fem.adapt.indicators.samples import Samples
from apfc_fem.fem.adapt.resolution import Resolution
from apfc_fem.fem.space.gradients import largest_gradients, steepness_and_beats
from apfc_fem.models.base import BaseModel

# The gradient of a scalar c asks for the cells of a beat with this wavenumber, times |∇c| over c's span. By
# default a P2 cell then holds at most a sixth of the span.
WAVENUMBER = 7.5


class GradientIndicator(Indicator):
    """It also follows the scalars, the velocity, and the Σ|ηₘ|² that tells one solid from another.

    With carriers, it follows what they leave of the beats. A changing wave vector k then asks for the cells
    of a beat with wavenumber √|∇k|. At a distance r from a dislocation that is 1/r, as its phase gradient is.
    """

    def __init__(self, model: BaseModel, components: Components) -> None:
        self._components, self._marks, self._solids = components, np.empty((0, len(model.G))), np.empty(0)
        if len(model.G) and len(model.crystal.exclusive) > 1:
            self._marks = np.array([*model.crystal.exclusive.values()], dtype=float)
            self._solids = (self._marks * np.array([*model.crystal.solids.values()]) ** 2).sum(axis=1)

    def on_mesh(self, state: MeshState, resolution: Resolution) -> Sizes:
        space, steepness, built = state.space, np.zeros(1), np.zeros(1)
        if state.eta.shape[1]:
            steepness, built = steepness_and_beats(space, state.eta, resolution.faint)
        kept = built
        if space.carriers:
            solid = state.phase_gradients.solid(resolution.faint)
            built, kept = (
                np.maximum(
                    state.phase_gradients.beats(each, resolution.faint),
                    np.sqrt(each.wavevector_gradient) * solid,
                )
                for each in (state.fitted_carriers or space.carriers, space.carriers)
            )
        if (scalars := self._scalars(state)).shape[1]:
            change = self._as_wavenumber(largest_gradients(space, scalars), state.ranges, state.noise)
            built, kept = np.maximum(built, change), np.maximum(kept, change)
        loose = steepness / HYSTERESIS, kept / HYSTERESIS
        return Sizes(_sizes(steepness, built, resolution), _sizes(*loose, resolution))

    def on_grid(self, samples: Samples, resolution: Resolution) -> NDArray:
        wavenumber = np.sqrt(samples.wavevector_gradient) if samples.has_carriers else samples.wavenumber
        if (scalars := self._scalars(samples)).shape[1]:
            gradients = np.transpose([samples.gradient_norm(each) for each in scalars.T])
            wavenumber = np.maximum(wavenumber, self._as_wavenumber(gradients, samples.ranges))
        return _sizes(samples.gradient_norm(samples.Phi), wavenumber, resolution)

    def _scalars(self, state: MeshState | Samples) -> NDArray:
        marked = [(state.eta.real**2 + state.eta.imag**2) @ self._marks.T] if len(self._marks) else []
        return np.hstack([state.scalars, state.velocity, *marked])

    def _as_wavenumber(self, gradients: NDArray, ranges: NDArray, noise: float = 0.0) -> NDArray:
        """A gradient counts against its scalar's span, so a faint wave counts as much as a strong one."""
        components = self._components
        spans = components.spans(ranges, noise)[components.group[2 * components.amplitudes :]]
        return WAVENUMBER * (gradients / np.append(spans, self._solids)).max(axis=1)


def _sizes(steepness: NDArray, wavenumber: NDArray, resolution: Resolution) -> NDArray:
    beats = resolution.for_waves(wavenumber, resolution.points_per_wavelength)
    return np.where(steepness >= resolution.threshold, resolution.h_min, beats)
