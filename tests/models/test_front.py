import numpy as np
import pytest

import apfc_fem as apfc

STRIP = apfc.Box((0, 0), (20, 2), "periodic")
FINE = apfc.TimeOptions(tolerance=0.002)
K, X = 2 * np.pi / 20, np.array([np.linspace(0, 20, 40, endpoint=False), np.ones(40)])


@pytest.mark.parametrize(
    ("keys", "speed"),
    [({"drive": 2}, 1.7321), ({"drive": -0.5, "p0": 0.3, "c0": 2, "q0": 3, "phi": 1}, -0.2)],
)
def test_a_flat_front_moves_one_plane_in_each_period(keys, speed):
    """The mean speed is √(λ² − p₀²)/c₀. The first period is 3.6276."""
    model = apfc.FrontEquation(**keys)
    sim = apfc.Simulation(model, STRIP, apfc.Surface(), time=FINE)
    period, heights = 2 * np.pi / model.q0 / abs(speed), []
    sim.run(5 * period, [apfc.Observer(lambda sim: heights.append(sim.mean("height")), period)])
    assert np.diff(heights)[:5] / period == pytest.approx(speed, rel=0.01)


@pytest.mark.parametrize("drive", [0.99, -0.5])
def test_a_weak_drive_leaves_it_pinned(drive):
    sim = apfc.Simulation(apfc.FrontEquation(drive=drive, phi=0.3), STRIP, apfc.Surface())
    sim.relax()
    assert sim.mean("height") == pytest.approx(np.arcsin(drive) - 0.3, abs=1e-5)


def test_a_ripple_on_a_pinned_front_decays():
    model, level = apfc.FrontEquation(drive=0.6, gamma=5, c0=2, q0=1.5), np.arcsin(0.6) / 1.5
    ripple = apfc.Surface(height=lambda x: level + 1e-3 * np.cos(K * x[0]))
    sim = apfc.Simulation(model, STRIP, ripple, time=apfc.TimeOptions(dt=0.05))
    sim.run(2)
    size = 2 * (sim.sample(X, "height") * np.cos(K * X[0])).mean()
    assert np.log(1e-3 / size) / 2 == pytest.approx((5 * K**2 + 1.5 * 0.8) / 2, rel=0.01)


def test_without_pinning_it_is_the_heat_equation_in_disguise():
    """By Cole and Hopf, w = exp(λ(h − λt)/2γ) diffuses."""

    def exact(x, t):
        return 0.8 * t + 2 / 0.8 * np.log(1 + 0.8 * np.cos(K * x[0]) * np.exp(-(K**2) * t))

    sim = apfc.Simulation(
        apfc.FrontEquation(drive=0.8, p0=0), STRIP, apfc.Surface(height=lambda x: exact(x, 0))
    )
    sim.run(4)
    np.testing.assert_allclose(sim.sample(X, "height"), exact(X, 4), atol=0.01)


def test_the_mesh_follows_a_step_and_is_coarse_on_a_moving_plane():
    box = apfc.Box((0, 0), (60, 40))
    terrace = apfc.Surface(height=lambda x: np.pi * (1 - np.tanh(np.hypot(*x) - 8)))
    sim = apfc.Simulation(apfc.FrontEquation(drive=0.5), box, terrace)
    sim.run(5)
    x = np.array([np.linspace(0, 60, 200), np.zeros(200)])
    sizes, step = sim.sample(x, "mesh_size"), abs(sim.sample(x, "height") - np.pi).argmin()
    assert x[0, step] > 9
    assert sizes[step] < 1.5 < 8 < sizes[-1]

    sim = apfc.Simulation(apfc.FrontEquation(drive=2), box, apfc.Surface(height=100))
    sim.run(10)
    assert sim.nodes < 500


def test_it_can_be_drawn(tmp_path):
    sim = apfc.Simulation(apfc.FrontEquation(drive=2), STRIP, apfc.Surface(apfc.Fluctuations(1)))
    sim.run(0.1, [apfc.XDMFOutput(tmp_path, 0.1), apfc.HistoryOutput(tmp_path)])
    for view, field in ((sim, "height"), (apfc.Results(tmp_path).at(), "mesh")):
        view.plot(field, tmp_path / f"{field}.png")
    assert len([*tmp_path.glob("*.png")]) == 2
    with pytest.raises(apfc.InputError, match="the front equation has no stress"):
        sim.sample(X, "stress")
    with pytest.raises(apfc.InputError, match="can't hold the front equation"):
        apfc.PhaseDiagram(sim.model)


def test_it_starts_from_a_frame(tmp_path):
    ripple = apfc.Surface(height=lambda x: 7 + np.cos(K * x[0]))
    apfc.Simulation(apfc.FrontEquation(drive=2), STRIP, ripple).run(0, [apfc.XDMFOutput(tmp_path)])
    sim = apfc.Simulation(apfc.FrontEquation(drive=0, q0=2), STRIP, apfc.Surface(apfc.Frame(tmp_path)))
    np.testing.assert_allclose(sim.sample(X, "height"), 7 + np.cos(K * X[0]), atol=1e-3)
    with pytest.raises(apfc.InputError, match="height is not finite"):
        apfc.Simulation(sim.model, STRIP, apfc.Surface(height=lambda x: np.nan * x[0]))
