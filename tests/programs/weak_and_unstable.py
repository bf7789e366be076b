"""Prints the excess energies of a front into a melt, of a spinodal front, and of a low-angle grain."""

import json
import warnings

import numpy as np

import apfc_fem as apfc

warnings.simplefilter("error", apfc.ResultWarning)
coefficients, found = {"A": 0.98, "B": 0.02, "C": -0.5, "D": 1 / 3}, {}

model = apfc.Model("triangular", **coefficients | {"B": -0.05})
sim = apfc.Simulation(
    model, apfc.Box((0, 0), (2400, 24), "periodic"), apfc.Liquid(apfc.Slab((1200, 12), (1, 0), 60))
)
sim.run(400)
found["melt"], found["ahead"] = sim.energy(), float(np.abs(sim.sample((100, 12))).max())

model = apfc.Model("triangular", **coefficients, alloy={"w": -0.1, "u": 1, "K": 1})
bump = apfc.Crystal(psi=lambda x: 0.1 * np.exp(-((x[0] / 6) ** 2)))
sim = apfc.Simulation(model, apfc.Box((-600, -10), (600, 10), "periodic"), bump)
found["spinodal"] = [sim.run(t) or sim.energy() - model.bulk_energy * 24000 for t in (2000, 4000, 6000)]

model, found["grain"], found["orientation"] = apfc.Model("triangular", **coefficients), [], []
for side in (120, 200, 400):
    box = apfc.Box((-side / 2, -side / 2), (side / 2, side / 2), "periodic")
    sim = apfc.Simulation(model, box, apfc.Crystal(apfc.Grain((0, 0), 35, 1)))
    sim.run(100)
    found["grain"].append(sim.energy() - model.bulk_energy * side**2)
    found["orientation"].append(float(sim.sample((0, 0), "orientation")))

if sim.comm.rank == 0:
    print(json.dumps(found))
