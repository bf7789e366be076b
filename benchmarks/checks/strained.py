"""Strained films

A compressed crystal lies under its melt, at B = 2/45 less what holds the flat front at rest. Theory has
ripples grow below k꜀ = 2Yε²/γ̃, with Y = 8Aφ² and the stiffness γ̃ = 4.82·10⁻³ of the front. `Ripples`
gives the first rows. The simulations have ε = 0.02, and their rates are taken between 1 and 1.5 times
1/|ω|. The ribbon is that of the demo.
"""

import numpy as np

import apfc_fem as apfc
from benchmarks.checks import demo, in_folder, model
from benchmarks.checks.row import above, below, close
from benchmarks.harness import call

MELTING = model(B=2 / 45)


def theory(strain):
    return 2 * 8 * 0.98 * (2 / 15) ** 2 * strain**2 / 4.82e-3


def simulated(share):
    ripples, script, heights = apfc.Ripples(MELTING, -0.02), demo("strained_film"), []
    k = share * ripples.critical
    sim, rate = script["rippled"](MELTING, ripples, k, 2), ripples.rate(k)
    for span in (1.0, 1.5):
        sim.run(span / abs(rate))
        heights.append(script["height"](sim, k))
    return rate, np.log(heights[1] / heights[0]) * 2 * abs(rate)


def ribbon(folder):
    sim, x = demo("ribbon_islands")["main"](islands=1, folder=folder), np.mgrid[:360, -80:120]
    results = apfc.Results(folder)
    areas = [
        ((view.sample(x, "psi") > 0.15) & (view.sample(x, "structure") > 0)).sum()
        for view in (results.at(3000), sim)
    ]
    gains = [
        np.diff(results.history()[f"mean_{name}"][[0, -1]])[0] * 200 / sim.time for name in ("n0", "psi")
    ]
    return areas[1] / areas[0], gains


def rows():
    for strain, expected in ((0.005, 0.983), (0.01, 0.956), (0.02, 0.855)):
        found = apfc.Ripples(MELTING, -strain).critical / theory(strain)
        yield close(f"Critical k over k꜀, at ε = {strain}", expected, "Independent 1D solver", found, 0.01)
    growth, decay = apfc.Ripples(MELTING, -0.01).rate(theory(0.01) * np.array([0.8, 1.1]))
    yield above("ω at 0.8 k꜀, ε = 0.01", 0, "Theory", growth)
    yield below("ω at 1.1 k꜀", 0, "Theory", decay)
    for share in (0.6, 1.2):
        expected, found = call(simulated, share)
        yield close(f"Simulated ω at {share} of the critical k", expected, "`Ripples`", found, 0.05)
    growth, gains = in_folder(ribbon)
    yield above("Ribbon: growth of the island's area", 1.3, "It is fed", growth)
    yield close(
        "Gain of ∫n₀ and ∫ψ per wall and time", [5e-4 * 0.093, 5e-4 * 0.24], "The influx", gains, 1e-9
    )
