"""A network in 3D

A sphere of radius 40, turned by 10° about [111], forms its dislocations in a periodic box of side 130 until
t = 40. The area that the lines enclose, times their Burgers vectors, must equal the integral of the
displacement gradient. That is counted apart from the lines, as the turns that the phases make across the
box, on a grid.
"""

from collections import defaultdict

import numpy as np

import apfc_fem as apfc
from benchmarks.checks import model, periodic
from benchmarks.checks.row import above, close, equal
from benchmarks.harness import call

SIDE, AXIS = 130, np.ones(3) / np.sqrt(3)


def gradient_integral(sim, count=100):
    """∫ ∂uᵢ/∂xⱼ dV, from ηₘ = φₘ exp(−iGₘ·u)."""
    eta = sim.sample(SIDE / count * (np.indices([count] * 3) + 0.3))
    turns = [np.angle(np.roll(eta, -1, axis) / eta).sum(axis=(1, 2, 3)) for axis in (1, 2, 3)]
    return -np.linalg.lstsq(sim.model.G, np.transpose(turns))[0] * (SIDE / count) ** 2


def rotation(gradient):
    return (gradient - gradient.T)[[2, 0, 1], [1, 2, 0]] / 2 @ AXIS


def formed(lattice):
    sim = apfc.Simulation(
        model(lattice), periodic(SIDE, 3), apfc.Crystal(apfc.Grain((0, 0, 0), 40, 10, AXIS))
    )
    sim.run(40)
    outflow, slip, loose = defaultdict(float), np.zeros((3, 3)), 0
    for line in sim.dislocations():
        points = line.points.T
        slip += np.outer(line.burgers, np.cross(points[:-1], points[1:]).sum(axis=0) / 2)
        loose += 0 if line.closed else line.junctions.count(None)
        for junction, sign in zip(line.junctions, (1, -1), strict=True):
            if junction is not None:
                outflow[junction] += sign * line.burgers
    unbalanced = sum(not np.allclose(total, 0) for total in outflow.values())
    return len(outflow), loose + unbalanced, rotation(slip), rotation(gradient_integral(sim))


def rows():
    for lattice in ("bcc", "fcc"):
        junctions, faults, by_lines, by_phases = call(formed, lattice)
        yield above(f"{lattice}: junctions", 0, "A twist boundary needs them", junctions)
        yield equal(
            f"{lattice}: loose ends, and junctions at which b is not conserved", 0, "Frank's rule", faults
        )
        yield close(
            f"{lattice}: ∫ rotation, from the lines", by_phases, "The turns of the phases", by_lines, 0.05
        )
