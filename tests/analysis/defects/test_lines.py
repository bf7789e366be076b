"""Dislocations in 3D."""

import numpy as np
import pytest

import apfc_fem as apfc

from support.models import STABLE_SOLID, cube, model_of
from support.theory import grid

BCC, FCC = np.pi * np.sqrt(2), np.pi * np.sqrt(3)


def oriented(line, along):
    """Its Burgers vector, if it is taken to run that way."""
    return line.burgers * np.sign((line.points[:, -1] - line.points[:, 0]) @ along)


@pytest.mark.parametrize(
    ("key", "A", "burgers"),
    [("bcc-1", 0.98, (BCC, -BCC, BCC)), ("bcc-2", 4, (0, 2 * BCC, 0)), ("fcc-2", 16, (-FCC, 0, FCC))],
)
def test_a_slanted_line_runs_from_wall_to_wall(key, A, burgers):
    place, along = np.array([1.3, -2.1, 0]), np.array([2, -3, 6]) / 7
    state = apfc.Crystal(apfc.Dislocation(place, burgers, along))
    sim = apfc.Simulation(model_of(key, A=A), apfc.Box((-22, -22, -15), (22, 22, 15), "free"), state)
    (line,) = sim.dislocations()
    assert (line.closed, line.junctions) == (False, (None, None))
    np.testing.assert_allclose(oriented(line, along), burgers, atol=1e-9)
    assert np.linalg.norm(np.cross(line.points.T - place, along), axis=1).max() < sim.mesh_options.h_min / 5
    assert line.length == pytest.approx(30 * 7 / 6, rel=0.03)


@pytest.mark.parametrize("depth", [6, 30])
def test_lines_close_through_a_periodic_box_however_thin(depth):
    burgers = np.array([BCC, BCC, BCC])
    pair = apfc.Dipole((0, 0, 0), (40, 0, 0), burgers, (0, 0, 1))
    sim = apfc.Simulation(
        model_of("bcc-1"), apfc.Box((-40, -30, 0), (40, 30, depth), "periodic"), apfc.Crystal(pair)
    )
    lines = sorted(sim.dislocations(), key=lambda line: line.points[0, 0])
    assert [line.closed for line in lines] == [True, True]
    assert [line.length for line in lines] == pytest.approx([depth, depth], rel=0.03)
    np.testing.assert_allclose([oriented(line, (0, 0, 1)) for line in lines], [-burgers, burgers])
    # Nye's tensor, through the half of a cross-section that holds one line.
    x = np.pad(grid(20, 80), ((0, 1), (0, 0), (0, 0))) + np.reshape([20, 0, 2], (3, 1, 1))
    flux = sim.sample(x, "burgers_density").sum(axis=(2, 3)) * 0.5**2
    np.testing.assert_allclose(flux[2], burgers, rtol=0.02)


def test_three_lines_meet_in_a_junction():
    """½[111] + ½[1 −1 −1] → [100], where two lines that run side by side above z = 0 part below it."""
    model, first, second = model_of("bcc-1"), np.array([BCC, BCC, BCC]), np.array([BCC, -BCC, -BCC])

    def forked(x, eta):
        for sign, burgers in ((-1, first), (1, second)):
            offset = x[0] - sign * np.maximum(-x[2], 0) + 1j * (x[1] - 0.4)
            winding = np.rint(-model.G @ burgers / (2 * np.pi))[:, None]
            eta = eta * np.tanh(abs(offset) / 4) ** abs(winding) * np.exp(1j * winding * np.angle(offset))
        return eta

    sim = apfc.Simulation(model, apfc.Box((-45, -20, -30), (45, 20, 25), "free"), apfc.Crystal(forked))
    lines = sorted(sim.dislocations(), key=lambda line: line.points[0].mean())
    np.testing.assert_allclose([oriented(line, (0, 0, 1)) for line in lines], [first, first + second, second])
    assert all(set(line.junctions) == {0, None} for line in lines)
    meeting = np.array([line.points[:, -line.junctions.index(0)] for line in lines])
    np.testing.assert_allclose(meeting, [meeting[0]] * 3)
    assert np.linalg.norm(meeting[0]) < sim.mesh_options.h_min
    assert sum(line.length for line in lines) == pytest.approx(25 + 60 * np.sqrt(2), rel=0.06)


@pytest.mark.slow
def test_a_turned_seed_in_the_liquid_has_none():
    seed = apfc.Liquid(apfc.Grain((0, 0, 0), 16, 12, (1, 2, 3), width=4))
    sim, lines = apfc.Simulation(apfc.Model("bcc", **STABLE_SOLID), cube(28, 3), seed), []
    sim.run(1, [lambda sim: lines.extend(sim.dislocations())])
    assert lines == []


def test_lines_that_meet_at_a_glancing_angle_are_warned_of():
    """½[110] and ½[1 −1 0] in fcc cross at 23°, so that their cores overlap over many core lengths."""
    pair = [apfc.Dislocation((0.3, 0.4, 0), (FCC, sign * FCC, 0), (sign * 0.2, 0, 1)) for sign in (-1, 1)]
    box = apfc.Box((-30, -15, -60), (30, 15, 60), "free")
    with pytest.warns(apfc.ResultWarning, match="glancing angle"):
        apfc.Simulation(model_of("fcc-2", A=16), box, apfc.Crystal(*pair)).dislocations()
