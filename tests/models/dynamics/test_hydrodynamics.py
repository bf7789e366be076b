from dataclasses import replace

import numpy as np
import pytest

import apfc_fem as apfc

from support.flow import FourierFlow
from support.models import cube, model_of, uniform
from support.theory import fitted_order, grid
from support.waves import STRIP, K, X, size_of, wave


def flowing(**constants):
    return model_of(density=apfc.Density(kappa=0.98, mobility=0.1), hydrodynamics=constants)


def total(sim):
    return sim.energy() + sim.kinetic_energy()


def test_a_shear_wave_swings_and_fades():
    """The rate is an eigenvalue of the linearised equations. Two samples of such a wave give the next."""
    sim, sizes = apfc.Simulation(flowing(), STRIP, wave(flowing(), 1)), []
    sim.run(500, [apfc.Observer(lambda sim: sizes.append(size_of(sim, 1)), 50)])
    first, second = np.linalg.lstsq(np.transpose([sizes[2:-1], sizes[1:-2]]), sizes[3:])[0]
    rate = np.log(np.roots([1, -first, -second])[0]) / 50
    assert (rate.real, abs(rate.imag)) == pytest.approx((-0.001344, 0.015123), rel=0.02)


@pytest.mark.parametrize(
    ("mobility", "dt", "least"), [pytest.param(0.01, None, 0.98, marks=pytest.mark.slow), (0.1, 40, 0.9)]
)
def test_steps_add_no_damping(mobility, dt, least):
    """With ten steps a period, the midpoint rule damps less by 1 + (ω dt/2)². BDF2 would lose 70 %."""
    model, x = flowing(shear_viscosity=0, bulk_viscosity=0, mobility=mobility), grid(np.pi / K, 4)
    state = np.zeros((6, 4, 4), complex)
    state[:3], state[5] = model.amplitudes[0], 1e-4 * np.cos(K * x[0])
    lost = FourierFlow(model, np.pi / K, 4).run(state, 800)[1] * 12 * K / (2 * np.pi)
    start = apfc.Crystal(velocity=lambda x: [0 * x[0], 1e-4 * np.cos(K * x[0])])
    sim = apfc.Simulation(model, STRIP, start, time=apfc.TimeOptions(dt=dt), mesh=uniform(8))
    first = total(sim)
    assert sim.kinetic_energy() == pytest.approx(1e-8 / 4 * 24 * np.pi / K, rel=1e-3)
    sim.run(800)
    assert least < (first - total(sim)) / lost < 1.02
    assert sim.steps < 100


def stirred(model, x):
    a, b = np.pi * x / 40
    u = np.array([0.3 * np.sin(a + b), 0.2 * np.cos(a) + 0.2 * np.sin(b)])
    eta = (model.amplitudes * np.exp(-1j * np.tensordot(model.G, u, 1)).T).T * (1 + 0.15 * np.cos(a - b))
    return np.array(
        [*eta, 0.04 + 0.03 * np.sin(a), 0.15 * np.sin(b) + 0.1 * np.cos(a), 0.1 + 0.1 * np.sin(a)]
    )


def stir(model, size, **options):
    start = apfc.Crystal(
        lambda x: stirred(model, x)[:3],
        n0=lambda x: stirred(model, x)[3].real,
        velocity=lambda x: stirred(model, x)[4:].real,
    )
    return apfc.Simulation(model, cube(40, 2, "periodic"), start, mesh=uniform(size), **options)


@pytest.mark.parametrize("linear", ["iterative", pytest.param("direct", marks=pytest.mark.slow)])
def test_a_strong_flow_and_its_loss_of_energy_are_those_of_a_fourier_method(linear):
    model, x = flowing(mass=1.3, shear_viscosity=0.3, bulk_viscosity=0.7, mobility=0.6), grid(40, 24)
    expected, lost = FourierFlow(model, 40, 24).run(stirred(model, x), 6)
    sim = stir(model, 5, solver=apfc.SolverOptions(linear=linear))
    start = total(sim)
    sim.run(6)
    assert start - total(sim) == pytest.approx(lost, rel=0.01)
    for field, rows in (("eta", slice(3)), ("n0", 3), ("velocity", slice(4, 6))):
        change = abs(expected - stirred(model, x))[rows].max()
        np.testing.assert_allclose(sim.sample(x, field), expected[rows], atol=0.02 * change)


def test_the_step_is_of_second_order():
    def flow(dt):
        solver = apfc.SolverOptions(petsc={"ksp_rtol": 1e-8})
        sim = stir(flowing(), 10, time=apfc.TimeOptions(dt=dt), solver=solver)
        sim.run(3)
        return sim.sample(grid(40, 6), "velocity")

    steps = np.array([0.6, 0.3, 0.15, 0.075])
    changes = abs(np.diff([*map(flow, steps)], axis=0)).max(axis=(1, 2, 3))
    assert fitted_order(steps[1:], changes) == pytest.approx(2, abs=0.15)


def test_the_melt_sticks_to_a_wall():
    """Between two walls L apart, the lowest mode of a shear flow decays at the rate μ_S π²/(ϱL²)."""
    start = apfc.Liquid(velocity=lambda x: [0 * x[0], 0.01 * np.sin(np.pi * x[0] / 60)])
    box = apfc.Box((0, 0), (60, 12), ["no-flux", "periodic"])
    sim = apfc.Simulation(flowing(mass=2, shear_viscosity=0.5), box, start)
    sim.run(1000)
    x = X * [[60 / X[0, -1]], [1]]
    expected = 0.01 * np.sin(np.pi * x[0] / 60) * np.exp(-1000 * 0.5 * np.pi**2 / (2 * 60**2))
    np.testing.assert_allclose(
        sim.sample(x, "velocity"), [0 * expected, expected], atol=0.01 * expected.max()
    )


@pytest.mark.parametrize("shape", [np.sin, np.cos])
def test_the_first_mesh_sees_a_velocity_that_its_coarse_nodes_would_miss(shape):
    start = apfc.Liquid(velocity=lambda x: [0.05 * shape(np.pi * x[1] / 24), 0 * x[0]])
    sim = apfc.Simulation(flowing(), cube(48, 2, "periodic"), start)
    assert sim.kinetic_energy() == pytest.approx(0.05**2 / 4 * 96**2, rel=0.01)


@pytest.mark.parametrize(
    ("velocity", "message"),
    [
        (lambda x: 0.001 * x, "is not periodic: .* the velocity jumps"),
        (lambda x: np.nan * x, "the velocity is not finite"),
        (lambda x: x[0], "initial.velocity: the function must return 2 real numbers"),
    ],
)
def test_a_bad_velocity_is_refused(velocity, message):
    with pytest.raises(apfc.InputError, match=message):
        apfc.Simulation(flowing(), cube(48, 2, "periodic"), apfc.Liquid(velocity=velocity))


def test_dislocations_in_a_moving_crystal_have_its_velocity():
    """They glide along x, and don't climb."""
    dipole = apfc.Crystal(apfc.Dipole((0, 0), (60, 0), (7.255, 0)), n0=0.04, velocity=(0, 0.2))
    sim = apfc.Simulation(flowing(), cube(70, 2, "periodic"), dipole)
    sim.run(15)
    assert [each.velocity[1] for each in sim.dislocations()] == pytest.approx([0.2, 0.2], rel=0.03)


def test_sound_in_the_melt_keeps_its_energy_through_rough_solves():
    """Without viscosity or diffusion nothing is lost. Steps are too short here for friction to matter."""
    model = flowing(shear_viscosity=0, bulk_viscosity=0, mobility=1e3)
    model = replace(model, density=replace(model.density, mobility=1e-9))
    start = apfc.Liquid(velocity=lambda x: [1e-4 * np.cos(K * x[0]), 0 * x[0]])
    sim = apfc.Simulation(model, STRIP, start, mesh=uniform(8))
    first = total(sim)
    sim.run(5 * 2 * np.pi / K)  # the speed of sound is about 1
    assert total(sim) == pytest.approx(first, rel=0.005)
