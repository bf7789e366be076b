"""Checks those entries of docs/assumptions.md that show only on several ranks."""

import weakref

import basix.ufl
import mpi4py.MPI as MPI
import numpy as np
import ufl
from dolfinx import mesh as dmesh

import apfc_fem as apfc
from apfc_fem.domain.mesh import cells
from apfc_fem.domain.mesh.partition import rebalance
from apfc_fem.domain.mesh.shared_base import BoxBase
from apfc_fem.domain.readers.mesh_files import from_dolfinx
from apfc_fem.domain.region import Region
from apfc_fem.fem.adapt.refine import _split, refine_to
from apfc_fem.fem.adapt.size_field import SizeField
from apfc_fem.fem.space.space import Space

comm = MPI.COMM_WORLD


def volume(mesh):
    """A ghost cell would count twice."""
    return comm.allreduce(cells.volumes(cells.cell_corners(mesh)).sum())


def surface(mesh):
    """A facet between ranks would add to it, and so would a hanging node."""
    mesh.topology.create_connectivity(2, 3)
    x = mesh.geometry.x[dmesh.entities_to_geometry(mesh, 2, dmesh.exterior_facet_indices(mesh.topology))]
    return comm.allreduce(np.linalg.norm(np.cross(x[:, 1] - x[:, 0], x[:, 2] - x[:, 0]), axis=1).sum() / 2)


def marks_on_ghost_edges_count_and_no_mesh_has_ghost_cells():
    mesh = BoxBase([np.arange(count + 1.0) for count in (3, 4, 5)]).mesh(comm)
    mesh.topology.create_connectivity(1, 3)
    index = mesh.topology.index_map(1)
    ghosts = index.size_local + np.arange(index.num_ghosts, dtype=np.int32)
    assert comm.allreduce(len(ghosts))
    refined = _split(mesh, ghosts)
    middles = dmesh.compute_midpoints(mesh, 1, ghosts)
    assert set(map(tuple, middles)) <= set(map(tuple, refined.geometry.x))
    for each in (mesh, refined, rebalance(comm, refined, 0.0)):
        np.testing.assert_allclose([volume(each), surface(each)], [60, 94], rtol=1e-12)


def a_users_mesh_may_have_ghost_cells_and_a_higher_order():
    n, element = 9, basix.ufl.element("Lagrange", "triangle", 2, shape=(2,))
    points = np.indices((n, n), float).reshape(2, -1).T
    first = np.arange(n * n).reshape(n, n)[:-1:2, :-1:2].ravel()
    halves = np.array([[0, 2 * n, 2, n + 1, 1, n], [2 * n + 2, 2 * n, 2, n + 1, n + 2, 2 * n + 1]])
    triangles = (first[:, None, None] + halves).reshape(-1, 6)
    ghosted = dmesh.create_cell_partitioner(dmesh.GhostMode.shared_facet, 2)
    for over in (comm, MPI.COMM_SELF):
        mine = slice(None if over.rank == 0 else 0)
        own = dmesh.create_mesh(over, triangles[mine], ufl.Mesh(element), points[mine], ghosted)
        assert over.size == 1 or comm.allreduce(own.topology.index_map(2).num_ghosts)
        top = dmesh.meshtags(own, 1, dmesh.locate_entities(own, 1, lambda x: x[1] > 7.9), 1)
        left = dmesh.meshtags(own, 2, dmesh.locate_entities(own, 2, lambda x: x[0] < 2.1), 2)
        base = from_dolfinx(own, (top, left))
        areas = cells.volumes(base.points[base.cells])
        np.testing.assert_allclose([areas.sum(), areas[base.groups["2"]].sum()], [64, 16])
        assert np.array_equal(base.groups["1"], base.side(1, True))


def periodic_faces_match_although_edges_tie_for_the_longest():
    """Halving a triangle of 8 by 24 leaves one with two long sides."""
    own = dmesh.create_box(MPI.COMM_SELF, [(0, 0, 0), (24, 24, 72)], (3, 3, 3))
    region = Region(comm, apfc.MeshDomain(own, "periodic"))
    coarse, field = region.given.mesh(comm), SizeField(np.array([[0, 5, 30, 4, 5.0]]))
    mesh = refine_to(comm, coarse, field, 5, 100, region.periodicity)
    linear, quadratic = (Space(comm, mesh, degree, region.periodicity) for degree in (1, 2))
    # Euler, for a torus: V − E + F − C = 0 with F = 2C.
    assert quadratic.node_count == 2 * linear.node_count + linear.cell_count
    np.testing.assert_allclose([volume(mesh), surface(mesh)], [24 * 24 * 72, 2 * 24 * 24 + 4 * 24 * 72])
    for each in (coarse, mesh):  # halving whole numbers never rounds
        assert not (each.geometry.x % 2**-8).any()


def a_dropped_simulation_is_freed():
    model = apfc.Model("triangular", A=0.98, B=0.02, C=-0.5, D=1 / 3)
    given = model, apfc.Box((0, 0), (60, 60)), apfc.Crystal()
    matrices = weakref.ref(apfc.Simulation(*given)._stepper.discrete.operator.matrices)
    apfc.Simulation(*given)
    assert matrices() is None


marks_on_ghost_edges_count_and_no_mesh_has_ghost_cells()
a_users_mesh_may_have_ghost_cells_and_a_higher_order()
periodic_faces_match_although_edges_tie_for_the_longest()
a_dropped_simulation_is_freed()
