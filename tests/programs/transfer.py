"""Moves polynomials between unlike meshes. Fails on any rank that finds a wrong value."""

from itertools import product

import numpy as np
from mpi4py import MPI

import apfc_fem as apfc
from apfc_fem.domain.mesh.shared_base import BoxBase
from apfc_fem.fem.adapt.refine import refine_to
from apfc_fem.fem.adapt.size_field import SizeField
from apfc_fem.fem.space.space import Space
from apfc_fem.fem.space.transfer import Sampler, transfer

comm = MPI.COMM_WORLD


def space_around(corner, dim, degree, side=64):
    base = BoxBase([np.linspace(0, side, 3)] * dim).mesh(comm)
    ball = np.array([[*[corner] * dim, 12, 4]] * (comm.rank == comm.size - 1), dtype=float).reshape(
        -1, dim + 2
    )
    return Space(comm, refine_to(comm, base, SizeField(ball), 4, 32), degree)


def polynomial(points, degree):
    return np.column_stack([(1 + points @ np.arange(1, points.shape[1] + 1) / 64) ** degree, points[:, 0]])


for dim, degree in product((2, 3), (1, 2)):
    old, new = space_around(10, dim, degree), space_around(50, dim, degree)
    assert len(new.corners) <= 1.05 * new.cell_count / comm.size + 1
    values = polynomial(old.points, degree)
    np.testing.assert_allclose(transfer(old, values, new), polynomial(new.points, degree), atol=1e-11)
    assert np.isnan(Sampler(old, values).anywhere(np.full((1, dim), 64.01))).all()
    try:
        transfer(old, values, space_around(50, dim, degree, side=65))
    except apfc.RunError as error:
        assert "lie in no cell" in str(error)
    else:
        raise AssertionError("nodes outside the old mesh were given values")
print("checked")
