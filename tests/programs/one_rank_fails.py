"""An observer raises on rank 1 alone; with "stuck", while rank 0 waits for it in a collective call."""

import sys

import apfc_fem as apfc
from apfc_fem.core import parallel

parallel.PATIENCE = 1.0


def observer(sim):
    if sim.steps == 2 and sim.comm.rank == 1:
        raise ZeroDivisionError("planted")
    if sys.argv[1] == "stuck":
        sim.comm.barrier()


model = apfc.Model("triangular", A=0.98, B=0.02, C=-0.5, D=1 / 3)
sim = apfc.Simulation(model, apfc.Box((0, 0), (40, 40)), apfc.Crystal())
try:
    sim.run(100, [observer])
except Exception as error:
    sys.stdout.write(f"{sim.comm.rank} {type(error).__name__} {error}\n")
