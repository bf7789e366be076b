"""The coarse cores of a large mesh

A bcc loop of radius 400 shrinks from t = 300 to 2,000, in a periodic box of 1,382 × 1,382 × 346. Its line
is as straight as those of `iron-200nm`, so the mesh could pin it. It runs with the
[coarse cores](mesh.md#lines-in-3d) of a large mesh, and with those of a small one.
"""

import math

import numpy as np

import apfc_fem as apfc
from apfc_fem.fem.adapt import error_control
from benchmarks.checks import model
from benchmarks.checks.row import below, close
from benchmarks.harness import call
from benchmarks.reference import EXCESS, RELEASED

RADIUS, HALF, TIMES = 400, np.array([691.2, 691.2, 172.8]), (300, 2000)


def followed(coarse):
    """The excess energies and the areas of the loop at the ``TIMES``, and the nodes at the last."""
    error_control.LARGE = error_control.SMALL = 0 if coarse else math.inf
    loop = apfc.Loop((0, 0, 0), RADIUS, (0, 0, 1), np.pi * np.sqrt(2) * np.ones(3))
    sim = apfc.Simulation(model("bcc"), apfc.Box(-HALF, HALF, "periodic"), apfc.Crystal(loop))
    sim.run(20)
    sim._setup.adaptor._stale = True  # a first mesh never has them
    excess, areas = [], []
    for time in TIMES:
        sim.run(time)
        (line,) = sim.dislocations()
        excess.append(sim.energy() - sim.model.bulk_energy * np.prod(2 * HALF))
        areas.append(abs(np.cross(line.points.T[:-1], line.points.T[1:]).sum(axis=0)[2]) / 2)
    return excess, areas, sim.nodes


def rows():
    (excess, areas, nodes), (fine, fine_areas, fine_nodes) = call(followed, True), call(followed, False)
    yield close("Excess energy", fine, "Fine cores", excess, EXCESS)
    yield close("Released energy", fine[0] - fine[1], "Fine cores", excess[0] - excess[1], RELEASED)
    yield close("Swept area", fine_areas[0] - fine_areas[1], "Fine cores", areas[0] - areas[1], 0.03)
    yield below("Nodes", fine_nodes, "Fine cores", nodes)
