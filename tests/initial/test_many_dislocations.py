import numpy as np
import pytest

import apfc_fem as apfc

from support.models import SPACING, model_of, placed, xpfc
from support.theory import displacement_gradient

MODEL, BCC = model_of(), model_of("bcc-1")
TWO = xpfc("triangular-square", phase="triangular")
BURGERS = SPACING * np.array([[np.cos(angle), np.sin(angle)] for angle in np.pi / 3 * np.arange(6)])
ROW = {"xmin": "periodic", "xmax": "periodic", "ymin": "no-flux", "ymax": "no-flux"}


def scattered(count, sides, seed=0):
    random = np.random.default_rng(seed)
    return [
        apfc.Dipole(random.random(2) * sides, random.normal(0, 30, 2), BURGERS[random.integers(6)])
        for _ in range(count)
    ]


def lines_of(dipoles):
    return [
        (np.add(it.center, sign / 2 * np.array(it.separation)), sign * np.array(it.burgers))
        for it in dipoles
        for sign in (1, -1)
    ]


def textbook(lines, x, pivot=None):
    """The displacement of edge dislocations for ν = 1/4, and the logarithm of the factor on each modulus."""
    u, logarithm, core = np.zeros_like(x), np.zeros((3, x.shape[1])), MODEL.scales.core_length
    for place, b in lines:
        r, normal = x - place[:, None], np.array([-b[1], b[0]])
        along, across, square = b @ r / SPACING, normal @ r / SPACING, (r**2).sum(axis=0) + core**2
        angle = np.angle(([1, 1j] @ r) / (1 if pivot is None else [1, 1j] @ (x - pivot[:, None])))
        u += np.outer(b, angle + along * across / (1.5 * square)) / (2 * np.pi)
        u -= np.outer(normal, np.log(square) / 2 + (along**2 - across**2) / square) / (6 * np.pi)
        windings = np.abs(MODEL.G @ b) / (2 * np.pi)
        logarithm += np.outer(windings, np.log(np.tanh(np.hypot(*r) / (2 * core))))
    return u, logarithm


def crystal(u, logarithm):
    return MODEL.amplitudes[:, None] * np.exp(logarithm - 1j * MODEL.G @ u)


@pytest.mark.parametrize("side", [600, 20_000], ids=["throughout", "a cluster"])
def test_between_walls_they_add_up_as_they_do_one_by_one(side):
    dipoles, random = scattered(100, 600), np.random.default_rng(1)
    x = np.hstack([600 * random.random((2, 1000)), side * random.random((2, 200))])
    eta = placed(apfc.Crystal(*dipoles), MODEL, apfc.Box((0, 0), (side, side))).amplitudes(x)
    np.testing.assert_allclose(
        eta, crystal(*textbook(lines_of(dipoles), x)), atol=1e-5 * MODEL.scales.amplitude
    )


def test_in_a_periodic_row_they_add_up_as_all_their_images_do():
    """The sum over n images on each side errs as 1/n, which two such sums take out."""
    dipoles, x = scattered(40, (400, 300)), np.random.default_rng(1).random((2, 20)) * [[400], [2000]]
    lines, images = lines_of(dipoles), np.arange(-400, 401)
    shifted = (x[:, :, None] + np.outer([400, 0], images)[:, None]).reshape(2, -1)
    weights = np.where(abs(images) <= 200, 1, 2) + 0.5 * (abs(images) == 200) - (abs(images) == 400)
    sums = (each.reshape(len(each), 20, -1) @ weights for each in textbook(lines, shifted, lines[0][0]))
    eta = placed(apfc.Crystal(*dipoles), MODEL, apfc.Box((0, 0), (400, 2000), ROW)).amplitudes(x)
    np.testing.assert_allclose(eta, crystal(*sums), atol=1e-3 * MODEL.scales.amplitude)


@pytest.mark.parametrize("axis", range(3))
def test_a_row_of_screws_has_its_strain_at_any_distance(axis):
    """It is ∂u/∂y + i ∂u/∂x = (b/2L) cot(πz/L) for each, so none is left far from a row of dipoles."""
    along, first, second = np.roll(np.eye(3), -axis, axis=0)
    b, width, half = 2 * np.pi * np.sqrt(2), 100, 15 + 20j
    sides, boundary = 50 * along + width * first + 6000 * second, np.where(first, "periodic", "free").tolist()
    dipole = apfc.Dipole((0, 0, 0), 2 * (half.real * first + half.imag * second), b * along, along)
    eta = placed(apfc.Crystal(dipole), BCC, apfc.Box(-sides / 2, sides / 2, boundary)).amplitudes
    for z in (0j, 30 + 60j, -40 - 150j, 10 + 300j, -700j, 2900j):
        cotangents = 1 / np.tan(np.pi * (z - half) / width) - 1 / np.tan(np.pi * (z + half) / width)
        gradient = along @ displacement_gradient(BCC.G, eta, z.real * first + z.imag * second)
        assert gradient @ (second + 1j * first) == pytest.approx(b / (2 * width) * cotangents, abs=1e-5)


@pytest.mark.parametrize("sides", [(500, 500), (900, 200)])
def test_in_a_periodic_box_they_leave_no_seam(sides):
    state = placed(apfc.Crystal(*scattered(80, sides)), MODEL, apfc.Box((0, 0), sides, "periodic"))
    for start in np.random.default_rng(1).random((2, 2)) * sides:
        for way in np.diag(sides):
            # A fourth difference is tiny on a smooth line, and three times any jump.
            x = start[:, None] + np.outer(way, np.linspace(0, 1.01, 20_000))
            assert abs(np.diff(state.amplitudes(x), 4)).max() < 3e-5 * MODEL.scales.amplitude


def test_a_periodic_box_holds_the_same_field_as_nine_of_it():
    few, x = scattered(9, 300), 300 * np.random.default_rng(1).random((2, 300))
    many = [
        apfc.Dipole(np.add(it.center, 300 * np.array(shift)), it.separation, it.burgers)
        for it in few
        for shift in np.ndindex(3, 3)
    ]
    small, large = (
        placed(apfc.Crystal(*dipoles), MODEL, apfc.Box((0, 0), (side, side), "periodic")).amplitudes(x)
        for dipoles, side in ((few, 300), (many, 900))
    )
    shift = large / small  # that of the whole crystal is free
    np.testing.assert_allclose(shift / shift[:, :1], 1, atol=1e-4)


@pytest.mark.parametrize("axis", range(3))
def test_periodic_screws_have_the_strain_of_their_array(axis):
    """A row of screws along x has ∂u/∂y + i ∂u/∂x = (b/2L) cot(πz/L). The cut takes up the mean strain."""
    along, first, second = np.roll(np.eye(3), -axis, axis=0)
    b, width, height, gap = 2 * np.pi * np.sqrt(2), 400, 300, 120
    sides = 50 * along + width * first + height * second
    dipole = apfc.Dipole((0, 0, 0), gap * first, b * along, along)
    eta = placed(apfc.Crystal(dipole), BCC, apfc.Box(-sides / 2, sides / 2, "periodic")).amplitudes
    for z in (0j, 30 + 100j, -190 - 140j):
        rows = z + 1j * height * np.arange(-6, 7)
        cotangents = 1 / np.tan(np.pi * (rows - gap / 2) / width) - 1 / np.tan(
            np.pi * (rows + gap / 2) / width
        )
        expected = b / (2 * width) * cotangents.sum() - b * gap / (width * height)
        gradient = along @ displacement_gradient(BCC.G, eta, z.real * first + z.imag * second)
        assert gradient @ (second + 1j * first) == pytest.approx(expected, abs=1e-6)


@pytest.fixture
def work(monkeypatch):
    """A line or a loop takes one tanh for each point at which its field is computed."""
    work, tanh = [], np.tanh

    def counted(x):
        work[-1] += np.size(x)
        return tanh(x)

    MODEL.scales.core_length, BCC.scales.core_length, TWO.scales.core_length  # noqa: B018
    monkeypatch.setattr(np, "tanh", counted)
    return work


@pytest.mark.parametrize("model", [MODEL, TWO], ids=["one solid", "two solids"])
@pytest.mark.parametrize("boundary", ["no-flux", ROW, "periodic"], ids=["walls", "row", "periodic"])
def test_the_work_is_in_proportion_to_their_number(boundary, model, work):
    for count in (40, 160):
        work.append(0)
        side = 100 * np.sqrt(count)
        state = placed(apfc.Crystal(*scattered(count, side)), model, apfc.Box((0, 0), (side, side), boundary))
        state.amplitudes(side * np.random.default_rng(1).random((2, 500 * count)))
    assert 0 < work[1] < 8 * work[0]  # 4 if linear, and 16 if quadratic


@pytest.mark.parametrize("boundary", ["no-flux", ROW, "periodic"], ids=["walls", "row", "periodic"])
def test_dipoles_in_one_solid_leave_no_cut_in_the_other(boundary):
    dipoles = [
        apfc.Dipole(np.add(it.center, (350, 150)), it.separation, it.burgers) for it in scattered(30, 300)
    ]
    state = apfc.Crystal(apfc.Grain((100, 300), 80, phase="square"), *dipoles)
    x = np.linspace((100, 250), (100, 350), 2000).T
    eta = placed(state, TWO, apfc.Box((0, 0), (800, 600), boundary)).amplitudes(x)
    assert abs(np.diff(eta, 4)).max() < 3e-5 * TWO.scales.amplitude


def loops(count, side):
    random, half = np.random.default_rng(0), np.pi * np.sqrt(2)
    return [
        apfc.Loop(side * random.random(3), 15, random.normal(size=3), half * random.choice([-1, 1], 3))
        for _ in range(count)
    ]


@pytest.mark.parametrize("boundary", ["free", ["periodic", "free", "free"], "periodic"], ids=str)
def test_many_loops_add_up_as_they_do_one_by_one(boundary):
    box, many = apfc.Box((0, 0, 0), (300, 250, 200), boundary), loops(20, 250)
    x = np.random.default_rng(1).random((3, 200)) * [[150], [250], [100]]
    factors = [placed(apfc.Crystal(it), BCC, box).amplitudes(x) / BCC.amplitudes[:, None] for it in many]
    eta = placed(apfc.Crystal(*many), BCC, box).amplitudes(x)
    np.testing.assert_allclose(eta / BCC.amplitudes[:, None], np.prod(factors, axis=0), atol=3e-4)


def test_the_work_at_a_point_does_not_grow_with_the_loops_and_lines_between_them(work):
    for count in (40, 320):
        side, line = (
            80 * count ** (1 / 3),
            {"burgers": (0, 0, 2 * np.pi * np.sqrt(2)), "direction": (0, 0, 1)},
        )
        pieces = [it for loop in loops(count, side) for it in (loop, apfc.Dislocation(loop.center, **line))]
        work.append(0)
        state = placed(apfc.Crystal(*pieces), BCC, apfc.Box((0, 0, 0), (side,) * 3))
        x = side / 2 + 40 * np.random.default_rng(1).random((3, 1000))
        state.amplitudes(x)
        work[-1] = 0
        state.amplitudes(x)
    assert 0 < work[1] < 2 * work[0]  # 8 if each is asked
