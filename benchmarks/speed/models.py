"""What a step of each model costs, beside one of the base model on the same mesh."""

import time
from statistics import median_low

import numpy as np
from mpi4py import MPI

import apfc_fem as apfc
from benchmarks.checks import model, periodic, two_solids
from benchmarks.harness import call, publish, table

DENSITY = {"kappa": 0.98}
KEYS = {
    "Base": {},
    "Base, in the rotated basis": {},
    "B raised by 0.01": {"B": 0.03},
    "The same, as an `Energy`": {"terms": [apfc.Energy(lambda u: 0.005 * u.Phi)]},
    "An `Energy` with tanh(x/50)": {"terms": [apfc.Energy(lambda u: 0.005 * np.tanh(u.x[0] / 50) * u.Phi)]},
    "Variable density": {"density": DENSITY},
    "Alloy": {"alloy": {"w": 0.1, "u": 1, "K": 1, "alpha": 0.1}},
    "Substrate": {"substrate": {"V0": 0.001, "misfit": 0.02}},
    "Two solids, XPFC": {},
    "β = 1": {"beta": 1},
    "Phase relaxation": {"equilibrium": "phase-relaxation"},
    "Smooth distortion": {"equilibrium": "smooth-distortion"},
    "Hydrodynamics": {"density": DENSITY | {"mobility": 0.1}, "hydrodynamics": {}},
    "Separate real amplitudes": {"phase_field": "separate"},
    "One real amplitude": {"phase_field": "single"},
    "Front equation": {},
}
FLAT = ("Substrate", "Two solids, XPFC", "Front equation")
# By dimension: the side of the box, the size of its cells, and the times between which steps are timed.
SIDE, CELL, SPAN = {2: 560, 3: 90}, {2: 7, 3: 9}, {2: (10, 60), 3: (5, 20)}
# The timed stretches are short, so one round is too noisy.
ROUNDS = 3


def simulation(name, dimension):
    side, cell, keys = SIDE[dimension], CELL[dimension], KEYS[name]
    if name == "Front equation":  # whose lengths are a tenth of the others
        it, start = apfc.FrontEquation(drive=2), apfc.Surface(apfc.Fluctuations(1))
        return apfc.Simulation(
            it, periodic(side / 10), start, mesh=apfc.MeshOptions(adapt=False, h_min=cell / 10)
        )
    it = two_solids() if "solids" in name else model("triangular" if dimension == 2 else "bcc", **keys)
    axis = (0, 0, 1) if dimension == 3 else None
    seed = apfc.Grain((0,) * dimension, side / 4, angle=0 if it.phase_field else 3, axis=axis)
    domain = apfc.Box([-side / 2] * dimension, [side / 2] * dimension)
    mesh = apfc.MeshOptions(adapt=False, h_min=cell, basis="rotated" if "rotated" in name else None)
    return apfc.Simulation(it, domain, apfc.Liquid(seed), mesh=mesh)


def timed(name, dimension):
    """The seconds for each node and step, and the iterations a step."""
    sim, iterations = simulation(name, dimension), []
    sim.run(SPAN[dimension][0])
    started = time.perf_counter()
    while sim.time < SPAN[dimension][1] and len(iterations) < 40:
        sim.step()
        iterations.append(sim.iterations)
    seconds = MPI.COMM_WORLD.allreduce(time.perf_counter() - started, MPI.MAX)
    return seconds / (sim.nodes * len(iterations)), sum(iterations) / len(iterations)


def all_timed(names, dimension):
    return {name: timed(name, dimension) for name in names}


def main():
    rows = {name: [name] for name in KEYS}
    for dimension in (2, 3):
        names = [name for name in KEYS if dimension == 2 or name not in FLAT]
        rounds = [call(all_timed, names, dimension) for _ in range(ROUNDS)]
        found = {name: median_low(each[name] for each in rounds) for name in names}
        for name, row in rows.items():
            cost, iterations = found.get(name, (0, 0))
            row += [f"{cost / found['Base'][0]:.2g}×", f"{iterations:.0f}"] if cost else ["", ""]
    header = ["Model", "Cost in 2D", "Iterations", "Cost in 3D", "Iterations"]
    publish("performance.md", "models", table(header, rows.values()))
