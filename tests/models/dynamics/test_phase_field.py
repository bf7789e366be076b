import numpy as np
import pytest

import apfc_fem as apfc

from support.models import model_of, uniform


def slab(model, normal, half=100, **options):
    """The fronts start at ±``half``, across the axis ``normal``."""
    upper = np.where(np.arange(model.dimension) == normal, 300, 6)
    piece = apfc.Slab((0,) * model.dimension, np.eye(model.dimension)[normal], 2 * half, width=12)
    box = apfc.Box(0 * upper, upper, ["no-flux" if side > 6 else "periodic" for side in upper])
    return apfc.Simulation(model, box, apfc.Liquid(piece), **options)


@pytest.mark.parametrize(
    ("B", "phi", "width", "speed"), [(0.02, 0.17746, 9.979, 0.29303), (2 / 45, 2 / 15, 13.282, 0)]
)
def test_one_amplitude_has_the_exact_front(B, phi, width, speed):
    sim = slab(
        model_of(B=B, phase_field="single"), 0, mesh=uniform(3), time=apfc.TimeOptions(tolerance=0.002)
    )
    x, places = np.array([np.arange(0.25, 300, 0.5), np.ones(600)]), []
    sim.run(400, [apfc.Observer(lambda sim: places.append(sim.sample(x, "modulus1").sum() / (2 * phi)), 200)])
    assert (places[2] - places[1]) / 200 == pytest.approx(speed, abs=0.002)
    exact = phi / 2 * (1 - np.tanh((x[0] - places[2]) / width))
    np.testing.assert_allclose(sim.sample(x), [exact] * 3, atol=0.002 * phi)


@pytest.mark.parametrize(
    ("keys", "normal", "gamma"),
    [
        ({"phase_field": "single"}, 0, 5.2470e-3),
        ({"phase_field": "separate"}, 0, 5.1419e-3),
        ({"phase_field": "separate"}, 1, 5.1615e-3),
        ({}, 0, 5.1280e-3),
        ({}, 1, 5.1460e-3),
        ({"beta": 1}, 0, 5.216e-3),
        ({"beta": 10}, 0, 5.924e-3),
    ],
)
def test_a_front_at_the_melting_point_has_the_energy_of_a_spectral_minimisation(keys, normal, gamma):
    model = model_of(B=2 / 45, **keys)
    assert apfc.interface_energy(model, np.eye(2)[normal]) == pytest.approx(gamma, rel=2e-4)
    sim = slab(model, normal, mesh=uniform(3))
    sim.run(3000)
    assert sim.energy() / 6 == pytest.approx(gamma, rel=5e-4)


@pytest.mark.slow
def test_one_amplitude_in_3d():
    """For bcc the density is 8Aφ′² + 135Dφ²(φ − φ₀)² at the melting point, where φ₀ = −8C/(135D)."""
    phi = 4 / 45
    model, gamma = (
        model_of("bcc-1", B=7.5 * phi**2, phase_field="single"),
        np.sqrt(8 * 0.98 * 45) * phi**3 / 3,
    )
    assert apfc.interface_energy(model, (1, 2, 3)) == pytest.approx(gamma, rel=1e-4)
    sim = slab(model, 2, mesh=uniform(6))
    sim.run(3000)
    assert sim.energy() / 36 == pytest.approx(gamma, rel=1e-3)
