"""Stress in an array of dislocations

Four edges of alternating sign relax in a periodic box of side 512 until t = 20,000, at B = 0.044. The
stress is taken 96 from each core, on both sides, and compared with `Continuum.array_stress` for the cores
that were found.

![Strain and stress around one edge of the array](images/array.png)

The figure follows figure 5 of the review. Isolines are black for APFC and green for classical elasticity.
The continuum curves include the rest of the array. The regularised ones take the review's c = 2b and ℓ = b,
and nothing is fitted.
"""

import numpy as np

import apfc_fem as apfc
from benchmarks.checks import SPACING, amplitude, model, periodic
from benchmarks.checks.array_figure import draw
from benchmarks.checks.row import close, equal
from benchmarks.harness import ROOT, call

SIDE, B = 512, 0.044


def relaxed():
    signs = [(x, y) for x in (1, -1) for y in (1, -1)]
    edges = [apfc.Dislocation((x * SIDE / 4, y * SIDE / 4), (x * y * SPACING, 0)) for x, y in signs]
    sim = apfc.Simulation(model(B=B), periodic(SIDE), apfc.Crystal(*edges))
    sim.run(20000)
    solid, found = apfc.Continuum(3 * 0.98 * amplitude(B) ** 2, 0.25), sim.dislocations()
    positions, vectors = [each.position for each in found], [each.burgers for each in found]

    def elastic(x):
        return solid.array_stress(x, positions, vectors, (SIDE, SIDE))

    draw(sim, solid, elastic, max(positions, key=sum), ROOT / "docs/images/array.png")
    x = np.transpose([np.add(position, (side, 0)) for position in positions for side in (96, -96)])
    return len(found), elastic(x)[0, 1].tolist(), sim.sample(x, "stress_xy").tolist()


def rows():
    count, expected, measured = call(relaxed)
    yield equal("Dislocations", 4, "The initial state", count)
    yield close("σxy on the glide plane, worst of 8 points", expected, "Periodic elasticity", measured, 0.05)
