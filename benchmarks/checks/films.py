"""Films on a substrate

A film that is 16/ε long slips by one lattice vector, and lock-in is the V₀ at which those walls cost no
energy. It is given in units of the sine-Gordon value: π²ε²Aφ/4 for HT, and 1.8π²ε²Aφ for TT, at the order
1×1. The last row is the demo, at 0.03, 0.12, 0.3, 0.6, 0.9 and 1.1 of that value.
"""

import numpy as np

import apfc_fem as apfc
from benchmarks.checks import SPACING, amplitude, demo, in_folder, model
from benchmarks.checks.row import close, equal
from benchmarks.harness import call


def wall_energy(V0, misfit):
    film, length = model(substrate=apfc.Substrate(V0, misfit)), 16 / misfit

    def slipped(x, eta):
        u = 2 * SPACING / np.pi * np.arctan(np.exp(2 * misfit * x[0]))
        return eta * np.exp(1j * np.outer(film.G[:, 0], u))

    box = apfc.Box((-length / 2, 0), (length / 2, 40), "periodic")
    with_wall, without = (apfc.Simulation(film, box, apfc.Crystal(*pieces)) for pieces in ([slipped], []))
    for sim in (with_wall, without):
        sim.run(20 / misfit**2)
    return with_wall.energy() - without.energy()


def lock_in(sign, misfit):
    theory = np.pi**2 * misfit**2 * 0.98 * amplitude(0.02) * (1.8 if sign > 0 else 0.25)
    low, high = (wall_energy(sign * share * theory, misfit) for share in (0.95, 1.0))
    return 0.95 + 0.05 * low / (low - high)


def sweep(folder):
    return demo("film_patterns")["main"](folder=folder)


def rows():
    for misfit, expected in ((0.02, 0.973), (0.005, 0.994)):
        found = call(lock_in, -1, misfit, ranks=1)
        yield close(f"HT lock-in at ε = {misfit}", expected, "Independent 1D solver", found, 0.005)
    for misfit in (0.02, 0.005):
        yield close(f"TT lock-in at ε = {misfit}", 1, "Sine-Gordon", call(lock_in, 1, misfit, ranks=1), 0.05)
    order = ", ".join(dict.fromkeys(in_folder(sweep, ranks=1)))
    yield equal("√3×√3 TT: the lowest patterns in turn", "Moiré, stripes, commensurate", "The review", order)
