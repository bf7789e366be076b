"""Rebuilds, with all output, must leave no communicator and no file behind."""

import gc
import sys

import psutil

import apfc_fem as apfc
from benchmarks.checks.rebuilds import spare_communicators

gc.disable()  # so that no collection that happens to run frees them
model = apfc.Model("triangular", A=0.98, B=0.02, C=-0.5, D=1 / 3)
box = apfc.Box((-40, -40), (40, 40), ["periodic", ["fixed", "free"]])
sim = apfc.Simulation(model, box, apfc.Crystal(apfc.Grain((0, 0), 15, 6)), time=apfc.TimeOptions(dt=0.01))
kinds = apfc.HistoryOutput, apfc.XDMFOutput, apfc.DefectOutput, apfc.CheckpointOutput
outputs, usage = [kind(sys.argv[1]) for kind in kinds], []
for step in range(1, 13):
    sim._setup.adaptor._stale, mesh = True, sim.mesh
    sim.run(step / 100, outputs)
    assert sim.mesh is not mesh
    if step in (3, 12):
        usage.append((spare_communicators(), psutil.Process().num_fds()))
assert usage[0] == usage[1], usage
