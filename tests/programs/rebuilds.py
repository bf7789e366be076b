"""Rebuilds more often than MPICH has communicators to leak."""

import gc

import apfc_fem as apfc

gc.disable()  # so that no collection that happens to run frees them
model = apfc.Model("triangular", A=0.98, B=0.02, C=-0.5, D=1 / 3)
sim = apfc.Simulation(
    model, apfc.Box((-16, -16), (16, 16)), apfc.Liquid(apfc.Grain((0, 0), 9)), time=apfc.TimeOptions(dt=0.01)
)
for _ in range(300):
    sim._plan.adaptor._stale, mesh = True, sim.mesh
    sim.step()
    assert sim.mesh is not mesh
