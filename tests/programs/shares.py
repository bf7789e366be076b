"""What no rank holds whole: an initial frame, a user's mesh and the bricks of a box."""

import sys
from pathlib import Path

import numpy as np
from mpi4py import MPI

import apfc_fem as apfc
from apfc_fem.domain.mesh import blocks, partition
from apfc_fem.domain.mesh.shared_base import BoxBase

comm, folder = MPI.COMM_WORLD, Path(sys.argv[1])
blocks.CELLS, blocks.KEPT, blocks.SHARES = 40, 2, 1
model = apfc.Model("triangular", A=0.98, B=0.02, C=-0.5, D=1 / 3, density={"kappa": 1})


def a_frame_is_fetched_block_by_block():
    """P2 holds a quadratic exactly, so any point that got the wrong cell or none would show."""

    def amplitudes(x):
        return np.outer(model.amplitudes, 1 + 1e-5 * x[0] * x[1] + 1e-3j * x[0])

    def n0(x):
        return 1e-6 * x[0] ** 2

    box, mesh = apfc.Box((-80, -60), (80, 60)), apfc.MeshOptions(adapt=False, h_min=8)
    for name, initial in (("eta", amplitudes), ("n0", apfc.Crystal(n0=n0))):
        apfc.Simulation(model, box, initial, mesh=mesh).run(
            0, [apfc.XDMFOutput(folder / name, precision="double")]
        )
    points, other = (
        np.random.default_rng(0).uniform(-50, 50, (2, 200)),
        apfc.MeshOptions(adapt=False, h_min=11),
    )
    for _ in range(3):  # each frees the window of the last
        sim = apfc.Simulation(model, box, apfc.Liquid(apfc.Frame(folder / "eta")), mesh=other)
    assert len(comm.Get_attr(blocks._WINDOWS)) <= 2
    np.testing.assert_allclose(sim.sample(points, "eta"), amplitudes(points), atol=1e-12)
    walled = apfc.Box((-80, -60), (80, 60), "fixed")  # which keeps the frame
    sim = apfc.Simulation(model, walled, apfc.Liquid(apfc.Frame(folder / "n0")), mesh=other)
    np.testing.assert_allclose(sim.sample(points, "n0"), n0(points), atol=1e-12)
    held = sim._setup.initial.layers[0]._fields._blocks
    assert 0 < held._block.cache_info().currsize <= len(held._boxes) / comm.size


def only_rank_0_holds_a_users_mesh():
    import ufl
    from dolfinx import fem, mesh

    own = mesh.create_rectangle(comm, [(0, 0), (120, 80)], (24, 16))
    sim = apfc.Simulation(model, apfc.MeshDomain(own, {"xmax": "fixed", "ymin": "free"}), apfc.Crystal())
    region = sim._setup.region
    assert (region.given.whole is None) == (region.whole is None) == (comm.rank > 0)
    ds = ufl.ds(1, domain=sim.mesh, subdomain_data=sim.group("xmax"))
    np.testing.assert_allclose(comm.allreduce(fem.assemble_scalar(fem.form(1 * ds))), 80)
    lengths = {
        str(wall.condition)[:5].lower(): comm.allreduce(wall.weights.sum())
        for wall in sim._stepper.discrete.constraints.walls
    }
    np.testing.assert_allclose([lengths["fixed"], lengths["free"]], [80, 120])
    inside = region.contains(np.array([[1.0, 1], [119, 79], [60, 81], [-1, 40]]))
    assert inside.tolist() == [True, True, False, False]


def each_rank_makes_its_own_bricks():
    base = BoxBase([np.linspace(0, 1, count + 1) for count in (5, 4, 3)])
    points, cells = base.share(comm)
    assert len(cells) <= 6 * -(-60 // comm.size)
    assert base.mesh(comm).topology.index_map(3).size_global == 360
    assert [len(ticks) for ticks in BoxBase.of_points(comm, points)._ticks] == [6, 5, 4]


a_frame_is_fetched_block_by_block()
only_rank_0_holds_a_users_mesh()
each_rank_makes_its_own_bricks()
assert partition.owners_of(comm, np.empty((0, 3))).shape == (0,)
