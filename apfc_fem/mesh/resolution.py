"""The cell size that a state asks for: the review's criterion, with defaults from the model."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from numpy.typing import NDArray

from apfc_fem.initial.state import Placed
from apfc_fem.mesh.options import MeshOptions

# The measurements behind these defaults are in docs/accuracy.md.
# The mean distance between nodes at h_min, in core lengths.
NODE_SPACING = 1.05
# By degree.
POINTS_PER_WAVELENGTH = {1: 12.0, 2: 10.0}
# The threshold of |∇Φ|, in units of the crystal's Φ per core length.
THRESHOLD = 0.01
# h_max over h_min. Coarser cells would save few nodes and cost a refinement pass at each rebuild.
SIZE_RANGE = 32
# Cells this much larger than the default put errors of per cents into energies and speeds.
TOO_COARSE = 1.5
# The phase of an amplitude below this share of the crystal's largest has no meaning.
FAINT = 0.03
# A square or cube that is bisected until its sides are the longest edges holds this many vertices.
VERTICES_PER_BRICK = {2: 2, 3: 5}


@dataclass(frozen=True)
class Resolution:
    """The mesh options with every value filled in, and the ``faint`` amplitude of the liquid."""

    degree: int
    adapt: bool
    h_min: float
    h_max: float
    threshold: float
    points_per_wavelength: float
    faint: float

    @classmethod
    def choose(cls, options: MeshOptions, initial: Placed, beat: float, noise: float = 0.0) -> Self:
        """``beat`` is the largest phase gradient of the initial state, away from defects.

        The default h_min resolves that as well as the cores. An unresolved beat has a false energy,
        which presses on its grain. ``noise`` may grow into crystal, so it never counts as faint.
        """
        model, dim = initial.scene.model, initial.scene.dimension
        points = options.points_per_wavelength or POINTS_PER_WAVELENGTH[options.degree]
        h_min = (
            options.degree * VERTICES_PER_BRICK[dim] ** (1 / dim) * NODE_SPACING * initial.scales.core_length
        )
        if beat > 0:
            h_min = min(h_min, options.degree * 2 * np.pi / (beat * points))
        h_min = options.h_min or min(rounded(h_min), options.h_max or np.inf)
        threshold = rounded(THRESHOLD * 2 * (model.amplitudes**2).sum() / model._core_length)
        return cls(
            degree=options.degree,
            adapt=options.adapt,
            h_min=h_min,
            h_max=options.h_max or SIZE_RANGE * h_min,
            threshold=options.threshold or threshold,
            points_per_wavelength=points,
            faint=model._scale * min(FAINT, noise / 10 or FAINT),
        )

    @property
    def coarsest(self) -> float:
        """The size of the cells that no feature asks to be finer."""
        return self.h_max if self.adapt else self.h_min

    def options(self) -> MeshOptions:
        return MeshOptions(
            self.degree, self.adapt, self.h_min, self.h_max, self.threshold, self.points_per_wavelength
        )

    def node_density(self, size: NDArray | float, dimension: int) -> NDArray:
        """Nodes per volume where the longest edges have this size."""
        return VERTICES_PER_BRICK[dimension] * (self.degree / np.asarray(size)) ** dimension

    def loosened(self, factor: float) -> Self:
        """A criterion that tolerates gradients larger by ``factor``."""
        return replace(
            self, threshold=self.threshold * factor, points_per_wavelength=self.points_per_wavelength / factor
        )

    def wavenumber(self, eta: NDArray, gradient: NDArray) -> NDArray:
        """The largest |∇θₘ| at each point, fading to 0 in the liquid.

        ``eta`` has shape (N, M) and its ``gradient`` (N, dimension, M).
        """
        current = (eta.conj()[:, None, :] * gradient).imag
        weight = eta.real**2 + eta.imag**2 + self.faint**2
        return (np.sqrt((current**2).sum(axis=1)) / weight).max(axis=1)

    def size(self, steepness: NDArray, wavenumber: NDArray) -> NDArray:
        """The longest edge allowed where |∇Φ| and the largest |∇θₘ| have these values."""
        with np.errstate(divide="ignore", over="ignore"):
            h_beat = self.degree * 2 * np.pi / (self.points_per_wavelength * wavenumber)
        return np.where(steepness >= self.threshold, self.h_min, np.clip(h_beat, self.h_min, self.h_max))


def rounded(value: float) -> float:
    """To three digits, so that a default is the same on every machine and reads well in a case file."""
    return float(f"{value:.3g}")
