"""Each discretisation converges at its stated order, to a solution found another way."""

import numpy as np
import pytest
from scipy import fft
from scipy.integrate import solve_ivp

import apfc_fem as apfc

from support.models import cube, model_of, uniform
from support.theory import cell_average, fitted_order, gradient_symbol, grid

EXACT_SOLVE = apfc.SolverOptions(petsc={"ksp_rtol": 1e-8})
HALF, COUNT = 48, 125
# So faint that the equation is linear, and each plane wave in it decays on its own.
FAINT = 1e-8


def packet(model):
    return lambda x: (
        FAINT * np.exp(-(x[0] ** 2 + x[1] ** 2) / 128 + 0.1j * x[0]) * np.ones((len(model.G), *x.shape[1:]))
    )


def packet_error(model, mesh, time, end):
    x = grid(HALF, COUNT)
    rate = (model.G**2).sum(axis=1)[:, None, None] * (gradient_symbol(model, HALF, COUNT) + model.B)
    exact = fft.ifft2(np.exp(-rate * end) * fft.fft2(packet(model)(x)))
    solver = apfc.SolverOptions(petsc={"ksp_rtol": 1e-8, "ksp_atol": 0})
    sim = apfc.Simulation(model, cube(HALF), packet(model), mesh=mesh, time=time, solver=solver)
    sim.run(end)
    return np.linalg.norm(sim.sample(x) - exact) / np.linalg.norm(exact)


@pytest.mark.parametrize(("degree", "sizes"), [(1, [4, 2, 1]), (2, [4, 8 / 3, 2])])
def test_order_in_space(degree, sizes):
    errors = [packet_error(model_of(), uniform(h, degree), apfc.TimeOptions(dt=0.02), 0.6) for h in sizes]
    assert fitted_order(sizes, errors) == pytest.approx(degree + 1, abs=0.25)


@pytest.mark.parametrize(("scheme", "order"), [("bdf2", 2), ("imex", 1)])
@pytest.mark.slow
def test_order_in_time_for_waves(scheme, order):
    """The liquid is unstable, so that the waves change fast and the error in space is the smaller."""
    steps = [0.4, 0.2, 0.1]
    errors = [
        packet_error(model_of("square-2", B=-0.15), uniform(2), apfc.TimeOptions(scheme, dt=dt), 4)
        for dt in steps
    ]
    assert fitted_order(steps, errors) == pytest.approx(order, abs=0.2)


def uniform_error(model, start, time, end):
    g = (model.G**2).sum(axis=1)
    exact = solve_ivp(
        lambda _, eta: -g * cell_average(model, eta)[1], (0, end), start, rtol=1e-11, atol=1e-16
    ).y[:, -1]
    sim = apfc.Simulation(
        model, cube(2), lambda x: np.outer(start, np.ones(x.shape[1])), time=time, solver=EXACT_SOLVE
    )
    sim.run(end)
    return np.abs(sim.sample([0.3, 0.1]) - exact).max() / np.abs(exact).max()


START = np.array([0.2, 0.1 + 0.1j, 0.15j, 0.05 - 0.1j])


@pytest.mark.parametrize(("scheme", "order"), [("bdf2", 2), ("imex", 1)])
def test_order_in_time_with_the_full_nonlinearity(scheme, order):
    steps = [0.2, 0.1, 0.05]
    errors = [uniform_error(model_of("square-2"), START, apfc.TimeOptions(scheme, dt=dt), 10) for dt in steps]
    assert fitted_order(steps, errors) == pytest.approx(order, abs=0.15)


@pytest.mark.parametrize("tolerances", [[1e-2, 1e-3, 1e-4], [1e-5, 3e-6, 1e-6]], ids=["distance", "drift"])
@pytest.mark.slow
def test_automatic_steps_converge_as_bdf2_does(tolerances):
    """Under either bound, the tolerance limits a local error of third order, so the global one goes as its
    power 2/3. Drift takes over once steps are too short to see the state slow down.
    """
    errors = [
        uniform_error(model_of("square-2"), START, apfc.TimeOptions(tolerance=each), 10)
        for each in tolerances
    ]
    assert fitted_order(tolerances, errors) == pytest.approx(2 / 3, abs=0.12)


def test_automatic_steps_follow_a_faint_instability():
    """It grows fifty-fold while far below the tolerance, where long implicit steps would damp it."""
    assert uniform_error(model_of(B=-0.1), np.full(3, 1e-5 + 0j), apfc.TimeOptions(), 40) < 0.05
