"""Turned grains

The first rows are reference cases in the rotated basis. The crystal at 30° fills a free box of side 200
until t = 500. The rest have symmetry reduction, and are compared with the plain basis without it. The
inclusions have the radius 60 in a periodic box of side 260, at t = 200. The two grains meet on the plane
x = 0 of a free box of 160 × 312, at t = 3,000. Their plain run warns of a spike on a wall, which
[hardly affects the energy](domains.md).
"""

import warnings

import apfc_fem as apfc
from benchmarks.checks import amplitude, cases, model, periodic
from benchmarks.checks.row import below, close
from benchmarks.harness import call

PHI = amplitude(0.02)
BULK = 0.06 * PHI**2 - 2 * PHI**3 + 7.5 * PHI**4


def coarse(basis):
    warnings.filterwarnings("ignore", "mesh.h_min = 20 is too coarse")
    box, mesh = (
        apfc.Box((-100, -100), (100, 100), "free"),
        apfc.MeshOptions(adapt=False, h_min=20, basis=basis),
    )
    sim = apfc.Simulation(model(), box, apfc.Crystal(apfc.Grain((0, 0), 1e4, 30)), mesh=mesh)
    sim.run(500)
    return sim.energy() / 200**2


def inclusion(angle, reduced):
    initial = apfc.Crystal(apfc.Grain((0, 0), 60, angle))
    sim = apfc.Simulation(model(symmetry_reduction=reduced), periodic(260), initial)
    sim.run(200)
    return sim.energy() - BULK * 260**2


def boundary(angle, reduced):
    initial = apfc.Crystal(apfc.Grain((0, 0), 1e4, 28), apfc.Front((0, 0), (-1, 0), angle))
    sim = apfc.Simulation(
        model(symmetry_reduction=reduced), apfc.Box((-80, -156), (80, 156), "free"), initial
    )
    sim.run(3000)
    return sim.energy() - BULK * 160 * 312


def rows():
    yield from cases.rows(["bicrystal", "square-grain", "bcc-seeds", "four-grains"], "mesh.basis=rotated")
    for basis in ("rotated", "polar"):
        yield close(
            f"Energy density at 30°, cells of 20, `{basis}`", BULK, "Theory", call(coarse, basis), 1e-3
        )
    yield below("Inclusion at 60°: size of the excess", 1e-6, "Symmetry", abs(call(inclusion, 60, True)))
    twin, found = call(inclusion, -10, False), call(inclusion, 50, True)
    yield close("Inclusion at 50°: excess", twin, "One at −10°", found, 0.02)
    twin, found = call(boundary, 32, False), call(boundary, -28, True)
    yield close("Grains at 28° and −28°: excess", twin, "Grains at 28° and 32°", found, 0.05)
