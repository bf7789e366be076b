import numpy as np
import pytest

import apfc_fem as apfc

from support.models import SPACING, model_of, placed
from support.theory import displacement_gradient

MODEL, BCC = model_of(), model_of("bcc-1")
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
    u, logarithm, core = np.zeros_like(x), np.zeros((3, x.shape[1])), MODEL._core_length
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
    np.testing.assert_allclose(eta, crystal(*textbook(lines_of(dipoles), x)), atol=1e-5 * MODEL._scale)


def test_in_a_periodic_row_they_add_up_as_their_fading_images_do():
    dipoles, x = scattered(40, (400, 300)), 400 * np.random.default_rng(1).random((2, 500))
    lines = lines_of(dipoles)
    places = np.array([place for place, _ in lines])
    center = (places.min(axis=0) + places.max(axis=0)) / 2
    flat, u, logarithm = np.linalg.norm(places - center, axis=1).max() + MODEL._core_length, 0, 0
    for image in range(-5, 6):
        shifted = x + np.array([[400 * image], [0]])
        t = np.clip((abs(shifted[0] - center[0]) - flat) / 1200, 0, 1)
        window, own = 1 - t**3 * (10 - 15 * t + 6 * t**2), textbook(lines, shifted, places[0])
        u, logarithm = u + window * own[0], logarithm + window * own[1]
    eta = placed(apfc.Crystal(*dipoles), MODEL, apfc.Box((0, 0), (400, 400), ROW)).amplitudes(x)
    np.testing.assert_allclose(eta, crystal(u, logarithm), atol=1e-5 * MODEL._scale)


@pytest.mark.parametrize("sides", [(500, 500), (900, 200)])
def test_in_a_periodic_box_they_leave_no_seam(sides):
    state = placed(apfc.Crystal(*scattered(80, sides)), MODEL, apfc.Box((0, 0), sides, "periodic"))
    for start in np.random.default_rng(1).random((2, 2)) * sides:
        for way in np.diag(sides):
            # A fourth difference is tiny on a smooth line, and three times any jump.
            x = start[:, None] + np.outer(way, np.linspace(0, 1.01, 20_000))
            assert abs(np.diff(state.amplitudes(x), 4)).max() < 3e-5 * MODEL._scale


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


@pytest.mark.parametrize("boundary", ["no-flux", ROW, "periodic"], ids=["walls", "row", "periodic"])
def test_the_work_is_in_proportion_to_their_number(boundary, monkeypatch):
    """A line takes one tanh for each point at which its field is computed."""
    work, tanh = [], np.tanh

    def counted(x):
        work[-1] += np.size(x)
        return tanh(x)

    MODEL._core_length  # noqa: B018
    monkeypatch.setattr(np, "tanh", counted)
    for count in (40, 160):
        work.append(0)
        side = 100 * np.sqrt(count)
        state = placed(apfc.Crystal(*scattered(count, side)), MODEL, apfc.Box((0, 0), (side, side), boundary))
        state.amplitudes(side * np.random.default_rng(1).random((2, 500 * count)))
    assert 0 < work[1] < 8 * work[0]  # 4 if linear, and 16 if quadratic
