"""Eshelby's inclusion

A disc of radius 40 with the eigenstrain 10⁻³ relaxes in a periodic box of side 400. With p = 4Aφ²ε* and the
area fraction c, elasticity gives σ = −p − 2pc inside, and σᵣᵣ, σθθ = ∓p(R/r)² − 2pc outside.
"""

import numpy as np

import apfc_fem as apfc
from benchmarks.checks import amplitude, model, periodic
from benchmarks.checks.row import close
from benchmarks.harness import call

RADIUS, SIDE, STRAIN = 40, 400, 1e-3


def relaxed(width, h_min):
    """σᵣᵣ and σθθ in 24 directions, for each distance."""
    crystal = model(eigenstrain=apfc.Inclusion((0, 0), RADIUS, STRAIN, width))
    sim = apfc.Simulation(crystal, periodic(SIDE), apfc.Crystal(), mesh=apfc.MeshOptions(h_min=h_min))
    sim.relax()
    angles = np.radians(np.arange(0, 360, 15))
    radial = np.array([np.cos(angles), np.sin(angles)])
    axes = np.array([radial, [-radial[1], radial[0]]])
    stresses = [sim.sample(share * RADIUS * radial, "stress") for share in (0, 0.5, 1.7)]
    return np.einsum("ain,rijn,ajn->ran", axes, stresses, axes).tolist()


def rows():
    p, c = 4 * 0.98 * amplitude(0.02) ** 2 * STRAIN, np.pi * RADIUS**2 / SIDE**2
    for name, width, h_min in (("Width 4", 4, None), ("Width 2, `h_min` 4", 2, 4)):
        center, halfway, (radial, hoop) = call(relaxed, width, h_min)
        inside = np.ravel([center, halfway]).tolist()
        yield close(f"{name}: σ at r = 0 and R/2, worst", -p - 2 * p * c, "Elasticity", inside, 0.01)
        yield close(f"{name}: σᵣᵣ at r = 1.7R, worst", -p / 1.7**2 - 2 * p * c, "Elasticity", radial, 0.05)
        yield close(f"{name}: σθθ at r = 1.7R, worst", p / 1.7**2 - 2 * p * c, "Elasticity", hoop, 0.05)
