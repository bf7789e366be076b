"""A loop in 3D

A loop of radius 30 lies across the faces of a periodic box of side 96: a glide loop in bcc, and a prismatic
one in fcc. Each runs on 1, 2 and 3 ranks, and is read at the start and at t = 2.
"""

import numpy as np

import apfc_fem as apfc
from benchmarks.checks import model, periodic
from benchmarks.checks.row import close, equal
from benchmarks.harness import call

RADIUS = 30
# The normal, and the Burgers vector.
LOOPS = {
    "bcc": ((1, -1, 0), np.pi * np.sqrt(2) * np.array([1, 1, 1])),
    "fcc": ((1, 0, 1), np.pi * np.sqrt(3) * np.array([1, 0, 1])),
}


def read(lattice):
    """At each time: whether there is just the loop, with its b, and the length of all lines."""
    normal, burgers = LOOPS[lattice]
    sim = apfc.Simulation(
        model(lattice), periodic(96, 3), apfc.Crystal(apfc.Loop((40, -35, 7), RADIUS, normal, burgers))
    )

    def at(time):
        sim.run(time)
        lines = sim.dislocations()
        right = len(lines) == 1 and lines[0].closed
        if right:
            points = lines[0].points.T
            sense = np.sign(np.cross(points[:-1], points[1:]).sum(axis=0) @ normal)
            right = np.allclose(sense * lines[0].burgers, burgers)
        return right, sum(line.length for line in lines)

    return [at(0), at(2)]


def rows():
    for lattice in LOOPS:
        right, lengths = np.array([call(read, lattice, ranks=ranks) for ranks in (1, 2, 3)]).T
        yield equal(
            f"{lattice}: readings with one closed line and its b", 6, "The initial state", int(right.sum())
        )
        yield close(
            f"{lattice}: length at the start, worst", 2 * np.pi * RADIUS, "2πR", lengths[0].tolist(), 0.03
        )
        yield close(
            f"{lattice}: length at t = 2, on 2 and 3 ranks",
            lengths[1, 0],
            "One rank",
            lengths[1, 1:].tolist(),
            0.001,
        )
