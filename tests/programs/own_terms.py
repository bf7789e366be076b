"""Prints the energies of runs with a user's own parts. The last is resumed from the given folder."""

import sys
from pathlib import Path

import apfc_fem as apfc

sys.path.insert(0, str(Path(__file__).parents[1]))
from support.models import cube, model_of
from support.terms import Drift, Everything

SEED, folder = apfc.Liquid(apfc.Grain((0, 0), 25, 5)), sys.argv[1]
energies = []
for model in (
    model_of(B=0.03),
    model_of(terms=[apfc.Energy(lambda u: 0.005 * u.Phi)]),
    model_of(dynamics=Drift(0.05)),
    model_of(terms=[Everything()]),
):
    sim = apfc.Simulation(model, cube(60), SEED)
    sim.run(
        10, [apfc.XDMFOutput(folder, overwrite=True, every=10), apfc.CheckpointOutput(folder, overwrite=True)]
    )
    energies.append(sim.energy())
resumed = apfc.Simulation(model_of(terms=[Everything()]), cube(60), SEED, resume=folder)
for each in (sim, resumed):
    each.run(20)
    energies.append(each.energy())
if sim.comm.rank == 0:
    print(*energies)
