import numpy as np
import pytest

import apfc_fem as apfc

from support.models import model_of, solute


def melting(**keys):
    return model_of(B=2 / 45, **keys)


def test_beta_adds_a_quarter_of_the_squared_slope_of_the_order():
    low, high = (apfc.interface_energy(melting(beta=beta), (1, 0)) for beta in (0, 0.02))
    assert (high - low) / 0.02 == pytest.approx(8.95e-5, rel=0.005)


@pytest.mark.parametrize("beta", [10, 1e5])
def test_a_front_of_one_amplitude_has_the_energy_of_its_first_integral(beta):
    """With the density Kφ′² + f(φ), γ = 2∫√(Kf) dφ. Here K = 6A + 36βφ²."""
    phi = np.linspace(0, 2 / 15, 2001)
    gamma = 2 * np.trapezoid(np.sqrt((6 * 0.98 + 36 * beta * phi**2) * 7.5) * phi * (2 / 15 - phi), phi)
    found = apfc.interface_energy(melting(beta=beta, phase_field="single"), (1, 1))
    assert found == pytest.approx(gamma, rel=1e-3)
    assert 0.9 * gamma < apfc.interface_energy(melting(beta=beta), (1, 1)) < gamma


def test_an_interface_is_taken_at_coexistence_whatever_B_and_the_dynamics():
    model = model_of(equilibrium="phase-relaxation")
    assert apfc.interface_energy(model, (1, 3**0.5)) == pytest.approx(5.1280e-3, rel=2e-4)


@pytest.mark.parametrize(
    ("angle", "beta", "gamma"), [(8, 0, 0.01860), pytest.param(-4, 1, 0.01267, marks=pytest.mark.slow)]
)
def test_a_tilt_boundary_has_the_energy_of_a_spectral_minimisation(angle, beta, gamma):
    assert apfc.boundary_energy(model_of(beta=beta), angle) == pytest.approx(gamma, rel=0.003)


@pytest.mark.slow
def test_a_tilt_boundary_in_3d_is_the_same_about_each_cube_axis():
    first, second = (apfc.boundary_energy(model_of("bcc-1"), 12, (1, 0, 0), axis) for axis in np.eye(3)[1:])
    assert 0 < first == pytest.approx(second, rel=0.01)


@pytest.mark.parametrize(
    ("function", "arguments", "message"),
    [
        (apfc.interface_energy, [model_of(), (0, 0)], "normal: must be a direction in 2D"),
        (apfc.interface_energy, [model_of(alloy=solute()), (1, 0)], "model.alloy: has no place"),
        (apfc.interface_energy, [apfc.FrontEquation(drive=1), (1, 0)], "must be the model of a crystal"),
        (apfc.interface_energy, ["bcc", (1, 0)], "model: must be the model of a crystal"),
        (apfc.boundary_energy, [model_of(), 45], "angle: must lie between"),
        (apfc.boundary_energy, [model_of(), 5, (1, 1)], "normal: must lie along an axis"),
        (apfc.boundary_energy, [model_of(), 5, (1, 0), (0, 1)], "axis: has no meaning in 2D"),
        (apfc.boundary_energy, [model_of("bcc-1"), 5, (0, 0, 1)], "axis: .* other than the normal"),
        (apfc.boundary_energy, [model_of(phase_field="single"), 5], "model.phase_field: has no place"),
    ],
)
def test_what_has_no_such_energy_is_refused(function, arguments, message):
    with pytest.raises(apfc.InputError, match=message):
        function(*arguments)


def test_a_steep_boundary_near_melting_costs_about_two_fronts():
    """It is wet, and its film of liquid adds little."""
    assert 1 < apfc.boundary_energy(model_of(B=0.044), 25) / (2 * 5.128e-3) < 1.15


def test_grains_that_melt_have_no_boundary():
    with pytest.raises(apfc.RunError, match="melted or merged"), pytest.warns(apfc.ResultWarning):
        apfc.boundary_energy(model_of(B=0.046), 25)
