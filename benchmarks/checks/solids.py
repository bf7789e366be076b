"""Two solid phases

XPFC with P = 1/2, Q = 1/4, and peaks of height 0.98 and 0.9 at k = 1 and √2, both of width √(1/8). Slabs
of two phases relax side by side, from densities that are not those of coexistence. The last rows are of
the peritectic demo.
"""

import numpy as np

import apfc_fem as apfc
from benchmarks.checks import demo, in_folder, two_solids
from benchmarks.checks.row import above, below, close
from benchmarks.harness import call


def coexisting(other):
    """The densities in the square phase, and in the other."""
    if other == "liquid":
        initial = apfc.Liquid(apfc.Slab((0, 0), (1, 0), 200, phase="square", n0=-0.02), n0=-0.05)
    else:
        everywhere = apfc.Film(phase="triangular", n0=0.082)
        initial = apfc.Liquid(everywhere, apfc.Slab((0, 0), (1, 0), 200, phase="square", n0=0.082))
    sim = apfc.Simulation(two_solids(density={}), apfc.Box((-200, 0), (200, 16), "periodic"), initial)
    sim.run(4e5)
    return sim.sample([[0, 200], [0, 0]], "n0").tolist()


def areas(folder):
    demo("peritectic_growth")["main"](folder=folder)
    x, frames = np.mgrid[-140:140, -140:140], [*apfc.Results(folder)]
    first, last = (np.bincount(frames[i].sample(x, "structure").astype(int).ravel()) for i in (1, -1))
    return (last / first).tolist()


def rows():
    square, liquid = call(coexisting, "liquid")
    yield close("n₀ of the liquid beside the square phase", -0.06977, "Common tangent", liquid, 0.01)
    yield close(
        "n₀ of the square phase, less that", 0.06977 - 0.00118, "Common tangent", square - liquid, 0.01
    )
    square, triangular = call(coexisting, "triangular")
    yield close(
        "n₀ of square and triangular", [0.07522, 0.08756], "Common tangent", [square, triangular], 0.01
    )
    liquid, triangular, square = in_folder(areas)
    yield above("Peritectic: growth of the square phase's area", 1.5, "It is the stable solid", square)
    yield below(
        "The same of the triangular phase, and of the liquid", 1, "Both feed it", max(liquid, triangular)
    )
