"""Turned crystals, in any basis."""

import numpy as np

import apfc_fem as apfc

from support.models import SPACING, cube, model_of

# Of the stable triangular solid: φ = (−C + √(C² − 15BD))/(15D), and f = 3Bφ² + 4Cφ³ + 45Dφ⁴/2.
PHI = (0.5 + np.sqrt(0.25 - 0.1)) / 5
BULK = 0.06 * PHI**2 - 2 * PHI**3 + 7.5 * PHI**4
# A periodic box of whole cells of that lattice.
WHOLE_CELLS = apfc.Box(
    -SPACING * np.array([16, 9 * 3**0.5]), SPACING * np.array([16, 9 * 3**0.5]), "periodic"
)


def turned(angle, dimension=2):
    """All of the domain, about the origin and the last axis."""
    return apfc.Crystal(apfc.Grain([0] * dimension, 1e4, angle, (0, 0, 1) if dimension == 3 else None))


def beats(G, angle):
    """ℛGₘ − Gₘ, for a turn about the last axis."""
    turn, (c, s) = np.eye(G.shape[1]), (np.cos(np.radians(angle)), np.sin(np.radians(angle)))
    turn[:2, :2] = [[c, -s], [s, c]]
    return G @ turn.T - G


def coarse_crystal(basis, angle=30, model=None, degree=2):
    """It has free walls, and cells of size 20."""
    model, mesh = model or model_of(), apfc.MeshOptions(degree, adapt=False, h_min=20, basis=basis)
    domain = cube(100 if model.dimension == 2 else 40, model.dimension, "free")
    return apfc.Simulation(model, domain, turned(angle, model.dimension), mesh=mesh)


def excess(sim):
    """Of the stable triangular solid in a box."""
    return sim.energy() - BULK * np.prod(np.subtract(sim._setup.domain.upper, sim._setup.domain.lower))
