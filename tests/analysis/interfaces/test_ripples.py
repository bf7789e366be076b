import numpy as np
import pytest

import apfc_fem as apfc

from support.models import model_of, solute

MELTING = model_of(B=2 / 45)


def test_ripples_grow_below_the_critical_wavenumber_of_theory():
    ripples, critical = apfc.Ripples(MELTING, -0.01), 5.78e-3
    assert ripples.strain == pytest.approx(np.diag([-0.01, 0.003352]), abs=5e-7)
    assert MELTING.B + ripples.shift == pytest.approx(0.0443125, abs=5e-8)
    # An independent solver puts the change of sign at 0.956.
    assert np.sign(ripples.rate(critical * np.array([0, 0.8, 0.95, 0.962, 1.1]))).tolist() == [
        0,
        1,
        1,
        -1,
        -1,
    ]
    assert abs(ripples.profile([-200, 200])).max(axis=0) == pytest.approx([2 / 15, 0], abs=1e-3)


@pytest.mark.slow
def test_with_a_conserved_density_bulk_diffusion_puts_the_fastest_ripple_at_two_thirds():
    ripples = apfc.Ripples(model_of(density={}), -0.01)
    assert ripples.profile([-300, 300], "n0") == pytest.approx([0.01383, -0.06066], abs=1.5e-3)
    shares = np.array([0.55, 0.65, 0.75])
    a, b, _ = np.polyfit(shares, ripples.rate(shares * ripples.critical), 2)
    assert -b / (2 * a) == pytest.approx(2 / 3, rel=0.05)


@pytest.mark.slow
def test_a_3d_film_has_its_poisson_strain_and_the_square_law():
    """Across a cube face, C₁₁ = 2C₁₂ makes the normal strain minus that in the plane."""
    model = model_of("bcc-1", B=32 * 0.75 / 405)
    weak, strong = (apfc.Ripples(model, strain) for strain in (0.002, 0.004))
    assert weak.strain == pytest.approx(0.002 * np.diag([1, 1, -1]), abs=2e-5)
    assert strong.critical / weak.critical == pytest.approx(4, rel=0.05)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((model_of(alloy=solute()), 0.01), "model.alloy: has no place"),
        ((MELTING, 1), "strain: is too large"),
        ((MELTING, 0.01, (0, 0, 1)), "normal: must be a direction in 2D"),
        ((MELTING, 0.01, (0, 1), (1, 1)), "direction: must be at right angles"),
        ((MELTING, 0.2), "strain: leaves no crystal"),
    ],
)
def test_refusals(arguments, message):
    with pytest.raises(apfc.InputError, match=message):
        apfc.Ripples(*arguments)


def test_slight_tension_is_as_unstable_as_theory_says():
    """Large cells deep in the crystal must not grow waves of their own."""
    rates = apfc.Ripples(MELTING, 0.002).rate(5.78e-3 / 25 * np.array([0.97, 1.03]))
    assert np.sign(rates).tolist() == [1, -1]
