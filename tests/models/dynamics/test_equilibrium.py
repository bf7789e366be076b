import numpy as np
import pytest

import apfc_fem as apfc

from support.models import cube, model_of, uniform
from support.theory import turn
from support.waves import STRIP, K, X, size_of, wave

METHODS = ["phase-relaxation", "smooth-distortion"]
PHI = (0.5 + np.sqrt(0.15)) / 5
MU, BULK = 3 * 0.98 * PHI**2, PHI**2 * (0.06 - 2 * PHI + 7.5 * PHI**2)
each_method = pytest.mark.parametrize("method", METHODS)
second_is_slow = pytest.mark.parametrize(
    "method", [METHODS[0], pytest.param(METHODS[1], marks=pytest.mark.slow)]
)


@pytest.mark.parametrize(("direction", "rate"), [(1, 2.433e-3), (0, 7.355e-3)])
def test_without_it_a_wave_only_diffuses(direction, rate):
    """The rates are eigenvalues of the linearised equations."""
    sim, sizes = apfc.Simulation(model_of(), STRIP, wave(model_of(), direction), mesh=uniform(8)), []
    sim.run(160, [apfc.Observer(lambda sim: sizes.append(size_of(sim, direction)), 80)])
    assert np.log(sizes[1] / sizes[2]) / 80 == pytest.approx(rate, rel=0.02)


@each_method
@pytest.mark.parametrize("direction", [0, 1])
def test_one_step_removes_a_wave(method, direction):
    model = model_of(equilibrium=method)
    sim = apfc.Simulation(model, STRIP, wave(model, direction), time=apfc.TimeOptions(dt=5), mesh=uniform(8))
    rest, elastic = BULK * 24 * np.pi / K, [3, 1][direction] * MU * (0.02 * K) ** 2 / 4 * 24 * np.pi / K
    assert sim.energy() - rest == pytest.approx(elastic, rel=0.02)
    sim.step()
    assert abs(sim.energy() - rest) < 0.01 * elastic


@each_method
def test_strain_relaxes_within_the_lag_and_the_steps_resolve_that(method):
    model = model_of(equilibrium=apfc.Equilibrium(method, lag=2))
    sim = apfc.Simulation(model, STRIP, wave(model, 0), mesh=uniform(8))
    sim.run(4)
    assert size_of(sim, 0) == pytest.approx(0.02 * np.exp(-4 * (1 / 2 + 3 * 0.98 * K**2)), rel=0.03)


@second_is_slow
def test_a_turned_crystal_stays_as_it_is(method):
    turned = apfc.Crystal(apfc.Grain((0, 0), 200, angle=5))
    sim = apfc.Simulation(model_of(equilibrium=method), cube(40, 2, "free"), turned, mesh=uniform(5))
    x = np.random.default_rng(0).uniform(-40, 40, (2, 100))
    start = sim.sample(x)
    sim.run(200)
    np.testing.assert_allclose(sim.sample(x), start, atol=0.01 * PHI)


@each_method
def test_only_the_stress_that_has_a_divergence_goes(method):
    """A misfit gives σxx = σyy = s cos kx. A displacement answers the first, and none the second."""
    model, s = model_of(equilibrium=method, eigenstrain=lambda x: 1e-4 * np.cos(K * x[0])), -4e-4 * MU
    sim = apfc.Simulation(model, STRIP, apfc.Crystal(), mesh=uniform(4))
    both = s * np.cos(K * X[0]) * np.eye(2)[..., None]
    np.testing.assert_allclose(sim.sample(X, "stress"), both, atol=-0.02 * s)
    sim.run(2)
    u = -s * np.sin(K * X[0]) / (3 * MU * K)
    np.testing.assert_allclose(sim.sample(X, "displacement"), [u, 0 * u], atol=0.02 * u.max())
    both[0, 0], both[1, 1] = 0, both[1, 1] * 2 / 3
    np.testing.assert_allclose(sim.sample(X, "stress"), both, atol=-0.02 * s)


@each_method
@pytest.mark.parametrize(
    ("lattice", "ratio"), [("triangular-1", 1 / 3), pytest.param("bcc-1", 1 / 2, marks=pytest.mark.slow)]
)
def test_a_bar_takes_up_a_load_at_once(method, lattice, ratio):
    """It narrows by the ``ratio`` C₁₂/C₁₁. Diffusion would need the time L²/A = 40,000."""
    model = model_of(lattice, equilibrium=method)
    axes = slice(model.dimension)
    pull = apfc.Fixed(displacement=(0.1, 0, 0)[axes], ramp=2)
    box = apfc.Box((0, 0, 0)[axes], (200, 48, 8)[axes], [["fixed", pull], "free", "periodic"][axes])
    sim = apfc.Simulation(model, box, apfc.Crystal(), mesh=uniform(4 if model.dimension == 2 else 8))
    sim.run(4)
    strain = sim.sample([[70, 100, 130], [24] * 3, [4] * 3][axes], "strain")
    assert strain[0, 0] == pytest.approx(0.1 / 200, rel=0.05)
    assert strain[1, 1] / strain[0, 0] == pytest.approx(-ratio, rel=0.05)


@second_is_slow
def test_a_strained_grain_in_the_melt_relaxes_and_does_not_spin(method):
    model, turned = model_of(B=0.04, equilibrium=method), np.radians(3)
    gradient = [[np.cos(turned) - 1 + 0.004, -np.sin(turned)], [np.sin(turned), np.cos(turned) - 1 - 0.004]]

    def grain(x):
        inside = (1 - np.tanh((np.hypot(*x) - 70) / 12)) / 2
        return inside * model.amplitudes[:, None] * np.exp(1j * model.G @ np.transpose(gradient) @ x)

    sim = apfc.Simulation(model, cube(130), grain)
    assert np.ptp(np.diag(sim.sample([0, 0], "strain"))) == pytest.approx(0.008, rel=0.05)
    sim.run(30)
    assert np.ptp(np.diag(sim.sample([0, 0], "strain"))) < 1e-4
    assert turn(model.G, sim.sample, (0, 0), step=10) == pytest.approx(3, abs=0.03)


def test_the_last_grain_melts_in_a_small_periodic_box():
    model = model_of(B=0.043, equilibrium="phase-relaxation")
    sim = apfc.Simulation(model, cube(32, 2, "periodic"), apfc.Liquid(apfc.Grain((0, 0), 12, angle=5)))
    sim.relax(max_steps=300)
    assert sim.mean("Phi") < 1e-12
