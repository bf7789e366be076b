"""How fast faint disturbances grow in a uniform phase that is unstable.

In an undercooled melt it is the amplitudes that grow, and within a spinodal a conserved field. A front into
such a phase is pulled by the exponential tail ahead of it, and whatever else is there grows as fast.
"""

from itertools import product

import numpy as np
from numpy.polynomial import Polynomial
from numpy.typing import NDArray

from apfc_fem.models.amplitude import AmplitudeModel
from apfc_fem.models.scales import Scales
from apfc_fem.models.thermo.coexistence import LIQUID

# Amplitudes that together stay below this share of the crystal's largest are those of a melt.
MELT = 0.1
# A disturbance below this share of the largest is round-off.
ROUND_OFF = 1e-13
# A conserved field is uniform where it changes by less than this share of its spinodal per radian of the
# fastest wave.
UNIFORM = 0.01


class Instability:
    """``eta`` and ``conserved`` have a row for each point.

    Only those points count where the phase is disturbed by less than a ``share`` of its final change.

    Attributes:
        melts: Whether its liquid can be unstable.
        parts: Whether any phase can be within a spinodal.
    """

    def __init__(self, model: AmplitudeModel, scales: Scales) -> None:
        self._model, self._scale, squares = model, model._scale, (model.G**2).sum(axis=1)
        softness = model._softness(relaxed=True)
        mobility = squares * (model.hydrodynamics.mobility if model.hydrodynamics else 1.0)
        self._modes = np.unique(np.array([softness, mobility]).round(12), axis=1)
        self._spread = float(4 * (model._stiffness * squares).min())
        # Each conserved field adds a polynomial of its own to the softness.
        self._shifts, steps = [], np.linspace(-1, 1, 5)
        for i, value in enumerate(model._values):
            values = model._values[:, None] + np.outer(np.eye(len(model._values))[i], steps)
            shifts = (model._softness(values, relaxed=True) - softness[:, None]).min(axis=0)
            self._shifts.append(Polynomial.fit(value + steps, shifts, 4).convert())
        # The least of each, which is a parabola, at any value that its field may take.
        lowest = (
            it(np.linspace(-1, 1, 201) * max(1.0, 2 * abs(c))).min()
            for it, c in zip(self._shifts, model._values, strict=True)
        )
        # On a substrate the amplitudes are driven, and no liquid is at rest.
        self.melts = not model.substrate and bool(softness.min() + sum(lowest) < 0)
        self._spinodals = scales.concave
        self.parts, self._coherency = any(self._spinodals), _coherency(model)

    def in_melt(self, eta: NDArray, conserved: NDArray, share: float = 1.0) -> NDArray:
        """The rate at which the amplitudes grow at each point. It is 0 unless the melt there is unstable."""
        rates = np.zeros(len(eta))
        if self.melts and len(liquid := np.flatnonzero(self.solid(eta) < min(1.0, share / MELT) ** 2)):
            shift = sum(it(conserved[liquid, i]) for i, it in enumerate(self._shifts))
            for softness, mobility in self._modes.T:
                rates[liquid] = np.maximum(rates[liquid], -mobility * (softness + shift))
        return rates

    def solid(self, eta: NDArray) -> NDArray:
        """Σ|ηₘ|², over the most that a melt has."""
        parts = eta.view(float)
        return np.einsum("nf,nf->n", parts, parts) / (MELT * self._scale) ** 2

    def decay(self, rate: float) -> float:
        """That of the tail of a front into a melt with this rate, per length."""
        return float(np.sqrt(rate / (self._modes[1].min() * self._spread)))

    def in_spinodal(
        self, eta: NDArray, conserved: NDArray, slopes: NDArray, share: float = 1.0
    ) -> tuple[NDArray, NDArray]:
        """The rate and the wavenumber of the fastest wave at each point, if a field is uniform and unstable.

        ``slopes`` are those of the conserved fields. An interface crosses the spinodal too, but steeply.
        """
        rates, wavenumbers = np.zeros((2, len(eta)))
        solid = self.solid(eta) >= 1
        for i, field in enumerate(self._model._conserved):
            for it in self._spinodals[i]:
                middle, half = (it.upper + it.lower) / 2, (it.upper - it.lower) / 2
                depth = it.depth * (1 - ((conserved[:, i] - middle) / half) ** 2)
                depth -= self._coherency if it.phase != LIQUID and field.name == "psi" else 0
                square = np.maximum(depth, 0) / (2 * field.stiffness)
                square *= (solid == (it.phase != LIQUID)) & (
                    slopes[:, i] ** 2 < square * (min(share, UNIFORM) * half) ** 2
                )
                rates = np.maximum(rates, field.mobility * field.stiffness * square**2)
                wavenumbers = np.maximum(wavenumbers, np.sqrt(square))
        return rates, wavenumbers


def _coherency(model: AmplitudeModel) -> float:
    """What the misfit of a plane wave of composition adds to ∂²f/∂ψ², along the softest direction."""
    if not (model.alloy and model._expands):
        return 0.0
    G, moduli = model.G, 8 * model._stiffness * model.amplitudes**2
    C = np.einsum("m,mi,mj,mk,ml->ijkl", moduli, G, G, G, G)
    stress = np.einsum("ijkk->ij", C)
    ways = np.array([way for way in product((-1, 0, 1), repeat=model.dimension) if any(way)])
    relief = max(stress @ n @ np.linalg.pinv(np.einsum("ijkl,i,l", C, n, n)) @ stress @ n for n in ways)
    return float(model.alloy.alpha**2 * (np.trace(stress) - relief))
