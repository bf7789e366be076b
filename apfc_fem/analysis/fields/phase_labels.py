"""Fields that are whole numbers: which solid is at a point, and on which sublattice of its substrate."""

import numpy as np
from numpy.typing import NDArray

from apfc_fem.analysis.fields.elastic import SOUND, sound
from apfc_fem.models.amplitude import AmplitudeModel

# The film belongs to a site within this share of the distance to the next. Beyond lies a domain wall.
NEAR = 0.3


def structure(model: AmplitudeModel, moduli: NDArray) -> NDArray:
    """0 in the liquid, and else the number of the solid phase, from 1."""
    solids = zip(model._marks.values(), model._solids.values(), strict=True)
    shares = np.array([moduli**2 @ marks / (phi**2 @ marks) for marks, phi in solids])
    solid = moduli**2 @ np.ones(moduli.shape[1]) > SOUND**2 * min(phi @ phi for phi in model._solids.values())
    return np.where(np.isnan(moduli[:, 0]), np.nan, solid * (1.0 + shares.argmax(axis=0)))


def sublattice(model: AmplitudeModel, eta: NDArray) -> NDArray:
    """The number of the site that the film lies on, from 1. NaN in walls, in cores and in the liquid."""
    assert model.substrate is not None
    phi = model.amplitudes
    sites = np.exp(1j * model.substrate._sites(phi[0]))

    def distance(first: NDArray, second: NDArray) -> NDArray:
        return np.linalg.norm(np.angle(first * second.conj()), axis=-1)

    # A site and its own image are a lattice vector apart, over which two phases change by 2π.
    spacing = distance(sites[1:], sites[0]).min(initial=2 * np.pi * np.sqrt(2))
    nearest, best = np.zeros(len(eta), dtype=int), np.full(len(eta), np.inf)
    for number, site in enumerate(sites, 1):
        away = distance(eta * phi, site)
        nearest, best = np.where(away < best, number, nearest), np.fmin(away, best)
    return np.where((best < NEAR * spacing) & sound(model, np.abs(eta)), nearest, np.nan)
