import numpy as np
import pytest

from apfc_fem.domain.mesh.locator import Locator
from apfc_fem.domain.mesh.partition import owners_of

from support.runs import PROGRAMS, python, succeed


class Counting:
    """One rank that has all the points, among ``size`` that have none."""

    def __init__(self, size):
        self.size, self.calls = size, 0

    def allreduce(self, value, *_):
        self.calls += 1
        return value

    Allreduce = allreduce


@pytest.mark.parametrize("ranks", [1, 2, 3, 7, 100, 1024])
def test_cells_are_shared_evenly_in_log_p_rounds(ranks):
    centers, comm = np.random.default_rng(0).normal(size=(50_000, 3)), Counting(ranks)
    counts = np.bincount(owners_of(comm, centers), minlength=ranks)
    assert len(counts) == ranks
    assert np.abs(counts - len(centers) / ranks).max() <= 2
    assert comm.calls <= 6 * np.ceil(np.log2(ranks))


@pytest.mark.slow
def test_no_rank_holds_a_frame_or_a_base_mesh_whole(tmp_path):
    succeed(python("-m", "mpi4py", PROGRAMS / "shares.py", tmp_path, ranks=3))


@pytest.mark.parametrize("dimension", [2, 3])
def test_the_locator_agrees_with_qhull(dimension):
    from scipy.spatial import Delaunay

    random = np.random.default_rng(0)
    mesh, points = Delaunay(random.normal(size=(500, dimension))), random.normal(size=(2000, dimension))
    corners, expected = mesh.points[mesh.simplices], mesh.find_simplex(points)
    inside, cells, reference = Locator(corners).locate(points)
    np.testing.assert_array_equal(inside, np.flatnonzero(expected >= 0))
    np.testing.assert_array_equal(cells, expected[inside])
    shares = np.column_stack([1 - reference.sum(axis=1), reference])
    np.testing.assert_allclose(np.einsum("pv,pvd->pd", shares, corners[cells]), points[inside], atol=1e-9)
