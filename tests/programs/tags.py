"""A crystal fills a curved domain. Each rebuild refines another spot on the wall, and coarsens the last."""

import sys

import mpi4py.MPI  # noqa: F401 (must load before DOLFINx)
import numpy as np
import ufl
from dolfinx import fem

import apfc_fem as apfc
from apfc_fem.fem.adapt.size_field import SizeField

flat = "disc" in sys.argv[1]
wall, body, radius, rebuilds = ("rim", "disc", 230, 20) if flat else ("side", "pillar", 80, 3)
model = apfc.Model("triangular" if flat else "bcc", A=0.98, B=0.02, C=-0.5, D=1 / 3)
sim = apfc.Simulation(model, apfc.MeshDomain(sys.argv[1], {wall: "fixed"}), apfc.Crystal())
adaptor = sim._setup.adaptor


def measures():
    parts = [
        1 * kind(1, domain=sim.mesh, subdomain_data=sim.group(name))
        for kind, name in ((ufl.ds, wall), (ufl.dx, body))
    ]
    return [sim.comm.allreduce(fem.assemble_scalar(fem.form(part))) for part in parts]


first, length = measures(), 1 if flat else 200
np.testing.assert_allclose(first, [2 * np.pi * radius * length, np.pi * radius**2 * length], rtol=0.04)
for angle in range(rebuilds):
    ball = np.array(
        [
            [
                *[radius * np.cos(angle), radius * np.sin(angle), 0][: model.dimension],
                15,
                sim.mesh_options.h_min,
            ]
        ]
    )
    adaptor.adapt = lambda *_, ball=ball: adaptor._build(SizeField(ball))
    sim.step()
    assert sim.cells > adaptor.base.figures[0]
    np.testing.assert_allclose(measures(), first, rtol=1e-12)
    np.testing.assert_allclose(sim._engine.state().eta - model.amplitudes, 0, atol=1e-8)
