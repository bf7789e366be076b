import numpy as np
import pytest

import apfc_fem as apfc

from support.models import amplitudes, cube, model_of


@pytest.mark.parametrize(
    ("key", "axis", "angle", "turned"),
    [
        ("square-2", None, 90, lambda x, y: (-y, x)),
        ("bcc-1", (0, 0, 2), 90, lambda x, y, z: (-y, x, z)),
        ("fcc-2", (1, 1, 1), 120, lambda x, y, z: (z, x, y)),
    ],
)
def test_grains_lie_over_one_another_in_order(key, axis, angle, turned):
    model = model_of(key)
    x = np.random.default_rng(0).uniform(-30, 30, (model.dimension, 200))
    center = np.array([3.0, -4.0, 5.0])[: model.dimension]
    state = apfc.Liquid(apfc.Grain(0 * center, 20), apfc.Grain(center, 10, angle, axis, width=3))

    phi, offset = model.amplitudes[:, None], x - center[:, None]
    below = phi * (1 - np.tanh((np.linalg.norm(x, axis=0) - 20) / 8)) / 2
    w = (1 - np.tanh((np.linalg.norm(offset, axis=0) - 10) / 3)) / 2
    shifts = np.array([turned(*G) for G in model.G]) - model.G
    np.testing.assert_allclose(
        amplitudes(state, model, x), (1 - w) * below + w * phi * np.exp(1j * shifts @ offset), atol=1e-14
    )


@pytest.mark.parametrize(
    ("key", "grain", "message"),
    [
        ("triangular-1", {"center": (0, 0, 0)}, "center: has 3 entries"),
        ("triangular-1", {"center": (0, 0), "axis": (0, 0, 1)}, "axis: has no meaning in 2D"),
        ("bcc-1", {"center": (0, 0, 0), "angle": 5}, "axis: is missing"),
        ("bcc-1", {"center": (0, 0, 0), "axis": (0, 0, 0)}, "axis: .*not all zero"),
    ],
)
def test_grains_that_do_not_fit_the_model(key, grain, message):
    model = model_of(key)
    state = apfc.Liquid(apfc.Grain((0,) * model.dimension, 5), apfc.Grain(radius=5, **grain))
    with pytest.raises(apfc.InputError, match=rf"^initial\.grain\[1\]\.{message}"):
        apfc.Simulation(model, cube(10, model.dimension), state)


def test_a_grain_outside_the_domain_warns():
    with pytest.warns(apfc.ResultWarning, match=r"grain\[0\] lies outside"):
        apfc.Simulation(model_of(), cube(10), apfc.Liquid(apfc.Grain((200, 0), 5)))


@pytest.mark.parametrize(
    ("function", "message"),
    [
        (lambda x: x[0], r"shape \(3, \d+\)"),
        (lambda x: np.tile(np.where(x[0] > 5, np.nan, 0.1), (3, 1)), "not finite at"),
        ("liquid", "must be Liquid"),
        (apfc.Liquid, "must be Liquid"),
    ],
)
def test_bad_functions(function, message):
    with pytest.raises(apfc.InputError, match=f"^initial: .*{message}"):
        apfc.Simulation(model_of(), cube(10), function)
