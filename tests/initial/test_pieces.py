"""Slabs, bicrystals, random states and functions, as functions of position."""

import re
from functools import partial

import numpy as np
import pytest

import apfc_fem as apfc

from support.models import amplitudes, cube, model_of
from support.theory import displacement_gradient, turn

TRIANGULAR, BCC = model_of(), model_of("bcc-1")
SPACING, CUBE_EDGE = 4 * np.pi / np.sqrt(3), 2 * np.pi * np.sqrt(2)
TORUS, TORUS_3D = cube(200, 2, "periodic"), cube(100, 3, "periodic")


def field(model, domain, *pieces, background=apfc.Crystal):
    return partial(amplitudes, background(*pieces), model, domain=domain)


def tilt(count, period, spacing):
    return np.degrees(2 * np.arcsin(count * spacing / period))


@pytest.mark.parametrize(
    ("model", "piece"),
    [
        (TRIANGULAR, apfc.Grain((190, -200), 50, 7)),
        (TRIANGULAR, apfc.Seeds(8, 25, seed=3)),
        (TRIANGULAR, apfc.Polycrystal(1)),
        (TRIANGULAR, apfc.Polycrystal(5, seed=1)),
        (TRIANGULAR, apfc.Slab((0, 180), (0, 1), 100, strain=[[0.01814, 0], [0, 0]])),
        (TRIANGULAR, apfc.Bicrystal(round(tilt(2, 400, SPACING), 2), (1, 0), center=(10, 40))),
        (TRIANGULAR, apfc.Dipole((170, 30), (150, 40), (7.255, 0))),
        (TRIANGULAR, apfc.Fluctuations(0.1)),
        (BCC, apfc.Polycrystal(4, seed=2)),
        (BCC, apfc.Bicrystal(round(tilt(1, 200, CUBE_EDGE), 2), (0, 0, 1), axis=(0, 0, 1))),
        (BCC, apfc.Dipole((0, 90, 0), (0, 70, 30), (4.443, 4.443, 4.443), direction=(1, 0, 0))),
        (BCC, apfc.Loop((90, 0, -80), 45, (1, 1, 1), (4.443, 4.443, 4.443))),
    ],
    ids=lambda value: "" if isinstance(value, apfc.Model) else type(value).__name__,
)
def test_nothing_leaves_a_seam_in_a_periodic_box(model, piece):
    """Along lines across the whole box and beyond, the state repeats and is nowhere steep."""
    box = TORUS if model is TRIANGULAR else TORUS_3D
    eta, period, dim = field(model, box, piece), 2 * box.upper[0], model.dimension
    steps = np.linspace(0, period, 1601)
    for axis in np.eye(dim):
        for start in np.random.default_rng(0).uniform(-period / 2, period / 2, (6, dim)):
            line = eta(start[:, None] + np.outer(axis, steps)) / model.amplitudes[0]
            np.testing.assert_allclose(line[:, 0], line[:, -1], atol=1e-9)
            assert np.abs(np.diff(line, 2)).max() < 0.01
    assert np.ptp(eta(np.random.default_rng(1).uniform(-period / 2, period / 2, (dim, 500))).real) > 0.02


def test_slab_and_front_have_their_outline_rotation_and_strain():
    strain = np.array([[0.01, 0.002], [0.003, -0.02]])
    slab = apfc.Slab((5, 10), (3, 4), 100, strain=strain, width=4)
    eta = field(TRIANGULAR, None, slab, apfc.Front((-300, 0), (1, 0), angle=6), background=apfc.Liquid)
    np.testing.assert_allclose(displacement_gradient(TRIANGULAR.G, eta, (5, 10)), strain, atol=1e-9)
    assert turn(TRIANGULAR.G, eta, (-500, 0)) == pytest.approx(6)
    points = np.array([[5, 10], [35, 50], [-25, -30], [65, 90], [-300, 0]]).T
    np.testing.assert_allclose(
        abs(eta(points))[0] / TRIANGULAR.amplitudes[0], [1, 0.5, 0.5, 0, 0.5], atol=1e-6
    )


@pytest.mark.parametrize("boundary", ["no-flux", "periodic"])
def test_bicrystal_grains_are_turned_and_unstrained(boundary):
    angle = tilt(1, 400, 4 * np.pi)
    sim = apfc.Simulation(
        TRIANGULAR, cube(200, 2, boundary), apfc.Crystal(apfc.Bicrystal(round(angle, 3), (0, 1)))
    )
    reference = sim._derived_fields().state.reference
    for height, sign in ((100, 1), (-100, -1)):
        eta = partial(
            amplitudes, apfc.Crystal(apfc.Bicrystal(angle, (0, 1))), TRIANGULAR, domain=cube(200, 2, boundary)
        )
        total = reference - displacement_gradient(TRIANGULAR.G, eta, (30, height))
        c, s = np.cos(np.radians(angle / 2)), sign * np.sin(np.radians(angle / 2))
        np.testing.assert_allclose(total, [[c, s], [-s, c]], atol=1e-6)


@pytest.mark.parametrize(
    ("make", "given", "expected"),
    [
        (lambda angle: apfc.Bicrystal(angle, (1, 0)), 5, tilt(2, 400, SPACING)),
        (lambda angle: apfc.Bicrystal(angle, (0, 1)), 3, tilt(1, 400, 4 * np.pi)),
        (lambda angle: apfc.Slab((0, 0), (0, 1), 100, angle), 1.3, None),
        (lambda angle: apfc.Grain((0, 0), 1000, angle), 0.4, None),
    ],
)
def test_an_angle_that_cannot_be_periodic_is_refused_with_one_that_can(make, given, expected):
    with pytest.raises(apfc.InputError, match=r"\[0\]\.angle: .*can't be periodic") as caught:
        field(TRIANGULAR, TORUS, make(given))([[0], [0]])
    offered = float(re.search(r"works is ([-\d.]+\d|0)", str(caught.value))[1])
    field(TRIANGULAR, TORUS, make(offered))([[0], [0]])
    assert expected is None or offered == pytest.approx(expected, abs=1e-3)


@pytest.mark.parametrize(
    ("piece", "message"),
    [
        (
            apfc.Slab((0, 0), (0, 1), 100, strain=[[0.02, 0], [0, 0]]),
            r"strain: .*works is \[\[0\.018138, 0\], \[0, 0\]\]",
        ),
        (apfc.Slab((0, 0), (1, 2), 100), r"normal: is inclined .*\[0, 1\]"),
        (apfc.Front((0, 0), (1, 0)), "normal: .*use a slab"),
        (apfc.Seeds(100, 30), "count: only .* fit 76 apart"),
        (apfc.Seeds(1, 300), "radius: .*its own periodic image"),
    ],
)
def test_pieces_that_do_not_fit_a_periodic_box(piece, message):
    with pytest.raises(apfc.InputError, match=message):
        field(TRIANGULAR, TORUS, piece)([[0], [0]])


def test_a_function_with_a_seam_is_refused():
    with pytest.raises(apfc.InputError, match=r"^initial: is not periodic"):
        apfc.Simulation(TRIANGULAR, TORUS, apfc.Crystal(lambda x, eta: eta * np.exp(0.01j * x[0])))


def test_seeds_are_apart_and_turned_within_their_range():
    x = np.array(np.meshgrid(*[np.arange(-400, 400, 4.0)] * 2))
    eta = field(
        TRIANGULAR,
        cube(400, 2, "periodic"),
        apfc.Seeds(20, 20, seed=5, max_angle=10, width=2),
        background=apfc.Liquid,
    )
    solid = abs(eta(x.reshape(2, -1))[0]) > TRIANGULAR.amplitudes[0] / 2
    assert solid.sum() * 16 == pytest.approx(20 * np.pi * 20**2, rel=0.02)
    angles = {round(turn(TRIANGULAR.G, eta, point), 3) for point in x.reshape(2, -1).T[solid][::12]}
    assert len(angles) == 20
    assert -10 < min(angles) < -5 < 5 < max(angles) < 10


def test_polycrystal_has_its_count_of_whole_grains():
    eta = field(BCC, TORUS_3D, apfc.Polycrystal(3, width=0.01), background=apfc.Liquid)
    points = np.random.default_rng(0).uniform(-100, 100, (40, 3))
    rotations = np.array([np.eye(3) - displacement_gradient(BCC.G, eta, point) for point in points])
    assert len(np.unique(rotations.round(5), axis=0)) == 3
    np.testing.assert_allclose(rotations @ rotations.transpose(0, 2, 1) - np.eye(3), 0, atol=1e-8)
    np.testing.assert_allclose(abs(eta(points.T)), BCC.amplitudes[0])


@pytest.mark.parametrize("model", [TRIANGULAR, BCC])
def test_fluctuations_have_their_size_and_no_bias(model):
    x = np.random.default_rng(0).uniform(-900, 900, (model.dimension, 20000))
    noise = field(model, None, apfc.Fluctuations(0.02), background=apfc.Liquid)(x) / (
        0.02 * model.amplitudes[0]
    )
    np.testing.assert_allclose(noise @ noise.conj().T / 20000, np.eye(len(model.G)), atol=0.04)
    assert abs(noise.mean(axis=1)).max() < 0.03


@pytest.mark.parametrize(
    "make", [partial(apfc.Seeds, 5, 30), partial(apfc.Polycrystal, 5), partial(apfc.Fluctuations, 0.1)]
)
def test_a_random_state_depends_on_its_seed_and_not_on_the_points_asked(make):
    x = np.random.default_rng(0).uniform(-200, 200, (2, 300))
    first, other = (field(TRIANGULAR, TORUS, make(seed=seed), background=apfc.Liquid) for seed in (1, 2))
    np.testing.assert_allclose(first(x)[:, ::-7], first(x[:, ::-7]), atol=1e-15)
    assert abs(first(x) - other(x)).max() > 0.01
