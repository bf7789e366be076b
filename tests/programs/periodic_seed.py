"""Prints the energy of a seed at the centre, on a face, on an edge and on a corner of a periodic box."""

import sys

import numpy as np

import apfc_fem as apfc

dim, half, end = int(sys.argv[1]), float(sys.argv[2]), float(sys.argv[3])
model = apfc.Model("triangular" if dim == 2 else "bcc", A=0.98, B=0.02, C=-0.5, D=1 / 3)
upper = half * np.array([1, 1.1, 1.05])[:dim]
for faces in range(dim + 1):
    grain = apfc.Grain(upper * (np.arange(dim) < faces), 18, 5, (1, 2, 3) if dim == 3 else None, width=6)
    sim = apfc.Simulation(model, apfc.Box(-upper, upper, "periodic"), apfc.Liquid(grain))
    sim.run(end)
    if sim.comm.rank == 0:
        print(sim.energy())
