"""A shrinking grain

A grain of radius 100, turned by 7°, shrinks in a periodic box of side 360. While it keeps its N = 3RΘ/π
dislocations, it must turn further. R is their mean distance from the centre, and Θ the `orientation` there,
every 250 from t = 250 to 8,250.
"""

import numpy as np

import apfc_fem as apfc
from benchmarks.checks import model, periodic
from benchmarks.checks.row import close, equal
from benchmarks.harness import call


def shrink():
    sim, frames = apfc.Simulation(model(), periodic(360), apfc.Crystal(apfc.Grain((0, 0), 100, 7))), []
    for time in range(250, 8251, 250):
        sim.run(time)
        found = sim.dislocations()
        radius = np.mean([np.linalg.norm(each.position) for each in found])
        frames.append([[each.id for each in found], radius, np.radians(sim.sample((0, 0), "orientation"))])
    return frames


def rows():
    ids, radii, angles = zip(*call(shrink), strict=True)
    yield equal(
        "Fewest and most dislocations", (12, 12), "Frank's formula", (min(map(len, ids)), max(map(len, ids)))
    )
    yield equal("Distinct ids", 12, "None is born", len(set().union(*ids)))
    yield close("RΘ, worst time", 4 * np.pi, "Frank's formula", np.multiply(radii, angles).tolist(), 0.03)
    yield close("R at t = 8,250", 87, "An independent solver", radii[-1], 0.03)
