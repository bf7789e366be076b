"""Two runs of one simulation into the folder that is named, each with new observers."""

import sys

import apfc_fem as apfc

model = apfc.Model("triangular", A=0.98, B=0.02, C=-0.5, D=1 / 3)
sim, folder = apfc.Simulation(model, apfc.Box((0, 0), (40, 40)), apfc.Crystal()), sys.argv[1]
for until in (1, 2):
    sim.run(until, [apfc.XDMFOutput(folder, 1), apfc.HistoryOutput(folder), apfc.CheckpointOutput(folder)])
