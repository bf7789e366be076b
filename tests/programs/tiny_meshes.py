"""On meshes of 1×1 and 2×2 squares, runs to t = 2, and goes on to 4 on one rank and on all.

Prints the cells and an amplitude of each. With two cells, some rank has none.
"""

import json
import sys
from pathlib import Path

import numpy as np
from mpi4py import MPI

import apfc_fem as apfc

from dolfinx.mesh import create_rectangle  # isort: skip

model, world, found = apfc.Model("triangular", A=0.98, B=0.02, C=-0.5, D=1 / 3), MPI.COMM_WORLD, []


def simulation(squares, comm, resume=None):
    mesh = create_rectangle(MPI.COMM_SELF, [[0, 0], [8, 8]], [squares] * 2)
    return apfc.Simulation(model, mesh, lambda x: np.full((3, x.shape[1]), 0.1), resume=resume, comm=comm)


def outputs(folder):
    kinds = apfc.HistoryOutput, apfc.XDMFOutput, apfc.DefectOutput, apfc.CheckpointOutput
    return [kind(folder) for kind in kinds]


for squares in (1, 2):
    folder = Path(sys.argv[1]) / str(squares)
    simulation(squares, world).run(2, outputs(folder))
    for comm in (MPI.COMM_SELF, world):
        sim = simulation(squares, comm, resume=folder)
        sim._setup.adaptor._stale = True  # for a rebuild
        sim.run(4, outputs(folder) if comm is world else [])
        found.append((sim.cells, sim.mean("eta1").real))
if world.rank == 0:
    print(json.dumps(found))
