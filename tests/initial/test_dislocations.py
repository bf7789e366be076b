from functools import partial

import numpy as np
import pytest

import apfc_fem as apfc

from support.models import LATTICES, amplitudes, cube, model_of
from support.theory import displacement_gradient, windings

TRIANGULAR, BCC = model_of(), model_of("bcc-1")
HALF_DIAGONAL = np.pi * np.sqrt(2) * np.ones(3)
SHORTEST = {
    "triangular": (4 * np.pi / np.sqrt(3), 0),
    "square": (0, 2 * np.pi),
    "bcc": HALF_DIAGONAL,
    "fcc": (np.pi * np.sqrt(3), 0, -np.pi * np.sqrt(3)),
}


def field(model, *pieces, domain=None):
    return partial(amplitudes, apfc.Crystal(*pieces), model, domain=domain)


def stress(model, eta, point):
    """In units of μ, for λ = μ."""
    gradient = displacement_gradient(model.G, eta, point)
    return np.trace(gradient) * np.eye(len(point)) + gradient + gradient.T


@pytest.mark.parametrize("key", LATTICES)
def test_phases_wind_by_minus_g_dot_b_for_a_vector_typed_to_four_digits(key):
    model = model_of(key)
    burgers, center = np.array(SHORTEST[model.lattice]), np.array([3.0, -2.0, 1.0])[: model.dimension]
    direction, plane = (None, None) if model.dimension == 2 else ((0, 3, 4), [[1, 0, 0], [0, 0.8, -0.6]])
    eta = field(model, apfc.Dislocation(center, burgers.round(3), direction))
    expected = -model.G @ burgers / (2 * np.pi)
    np.testing.assert_allclose(windings(eta, center, 30, plane), expected, atol=1e-9)
    np.testing.assert_allclose(
        abs(eta(center[:, None]))[:, 0], model.amplitudes * (abs(expected) < 0.5), atol=1e-9
    )


@pytest.mark.parametrize(("x", "y"), [(200, 0), (-150, 120), (0, -180), (-200, 1e-3)])
def test_edge_dislocation_has_the_classical_stress(x, y):
    b = SHORTEST["triangular"][0]
    shear = x * (x * x - y * y)
    classical = (
        np.array([[-y * (3 * x * x + y * y), shear], [shear, y * (x * x - y * y)]]) / (x * x + y * y) ** 2
    )
    found = stress(TRIANGULAR, field(TRIANGULAR, apfc.Dislocation((0, 0), (b, 0))), (x, y))
    np.testing.assert_allclose(found, classical * b / (2 * np.pi * 0.75), atol=1e-5)


@pytest.mark.parametrize(
    "piece",
    [
        apfc.Dislocation((0, 0, 0), HALF_DIAGONAL, (1, 2, 0)),
        apfc.Loop((0, 0, 0), 300, (1, 0, 2), HALF_DIAGONAL),
    ],
    ids=["mixed line", "mixed loop"],
)
@pytest.mark.parametrize("point", [(150, -100, 200), (-40, 30, -90), (500, 100, 0)])
def test_the_stress_is_in_equilibrium(piece, point):
    eta = field(BCC, piece)
    terms = np.array(
        [(stress(BCC, eta, point + step) - stress(BCC, eta, point - step)) @ step for step in np.eye(3)]
    )
    assert abs(terms.sum(axis=0)).max() < 0.02 * abs(terms).max()


def test_a_loop_is_its_tangent_line_close_by_and_has_no_jump_across_its_disc():
    loop = field(BCC, apfc.Loop((-5000, 0, 0), 5000, (0, 0, 1), HALF_DIAGONAL))
    line = field(BCC, apfc.Dislocation((0, 0, 0), HALF_DIAGONAL, (0, 1, 0)))
    for point in [(20, 0, 25), (-30, 0, 0.001), (0, 0, -30)]:
        expected = stress(BCC, line, point)
        np.testing.assert_allclose(stress(BCC, loop, point), expected, atol=0.04 * abs(expected).max())


def test_a_periodic_dipole_has_the_stress_of_its_array():
    """Rows of dislocations along x have a closed form. Their sum gives differences of stress."""
    b, period = SHORTEST["triangular"][0], 512
    eta = field(TRIANGULAR, apfc.Dipole((0, 0), (256, 0), (b, 0)), domain=cube(256, 2, "periodic"))

    def shear(x, y):
        total = 0
        for sign in (1, -1):
            X, Y = 2 * np.pi * (x - sign * 128) / period, 2 * np.pi * (y / period + np.arange(-8, 9))
            gap = np.cosh(Y) - np.cos(X)
            total += sign * (np.sin(X) * (gap - Y * np.sinh(Y)) / gap**2).sum()
        return total * b / (2 * period * 0.75)

    points = [(0, 0), (64, 0), (200, 0), (256, 100), (60, 256)]
    found, expected = np.array([[stress(TRIANGULAR, eta, point)[0, 1], shear(*point)] for point in points]).T
    np.testing.assert_allclose(found - found[0], expected - expected[0], atol=0.01 * abs(expected).max())


@pytest.mark.parametrize(
    ("model", "pieces", "message"),
    [
        (
            TRIANGULAR,
            [apfc.Dislocation((0, 0), (0, 7.255))],
            r"no lattice vector; the nearest are .*\[3\.6276, 6\.2832\]",
        ),
        (TRIANGULAR, [apfc.Dislocation((0, 0), (0, 0))], "no lattice vector"),
        (
            TRIANGULAR,
            [apfc.Dislocation((0, 0), (7.255, 0))] * 2,
            r"add up to \[14\.51, 0\].*burgers = \[-14\.51, 0\]",
        ),
        (TRIANGULAR, [apfc.Dipole((0, 0), (0, 0), (7.255, 0))], "separation: puts both"),
        (TRIANGULAR, [apfc.Loop((0, 0), 9, (1, 0), (7.255, 0))], "need a 3D lattice"),
        (BCC, [apfc.Dislocation((0, 0, 0), HALF_DIAGONAL)], "direction: is missing"),
        (BCC, [apfc.Dipole((0, 0, 0), (9, 0, 0), HALF_DIAGONAL, (1, 2, 1))], "direction: is inclined"),
    ],
)
def test_dislocations_that_cannot_be(model, pieces, message):
    with pytest.raises(apfc.InputError, match=message):
        apfc.Simulation(model, cube(50, model.dimension, "periodic"), apfc.Crystal(*pieces))


def test_a_dipole_glides_together_across_a_periodic_face():
    dipole = apfc.Dipole((128, 0), (70, 0), (7.255, 0))
    sim = apfc.Simulation(TRIANGULAR, cube(128, 2, "periodic"), apfc.Crystal(dipole))
    np.testing.assert_allclose(windings(sim.sample, (-93, 0), 20), [1, 0, -1], atol=1e-9)
    sim.relax()
    assert sim.energy() == pytest.approx(TRIANGULAR.bulk_energy * 256**2, rel=1e-7)
