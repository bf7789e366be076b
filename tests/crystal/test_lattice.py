import numpy as np
import pytest

import apfc_fem as apfc

from support.models import LATTICES, REFERENCE, STABLE_SOLID, model_of
from support.theory import cell_average


def given(vectors):
    return apfc.Model(vectors=vectors, **STABLE_SOLID)


@pytest.mark.parametrize("key", LATTICES)
def test_vectors_and_gamma(key):
    model = model_of(key)
    np.testing.assert_allclose(model.G, REFERENCE[key]["G"], atol=1e-14)
    np.testing.assert_allclose(model.Gamma, REFERENCE[key]["Gamma"], rtol=1e-13)


@pytest.mark.parametrize("key", LATTICES)
def test_resonances_give_the_unit_cell_average(key):
    model = model_of(key, B=0.13, C=-0.7, D=0.9)
    eta = np.random.default_rng(1).normal(0, 0.3, (len(model.G), 5, 2)) @ [1, 1j]
    np.testing.assert_allclose(model.local_energy(eta), cell_average(model, eta)[0], rtol=1e-12)


def test_resonances_of_repeated_waves():
    """2G and 3G resonate with G taken twice and three times, which no named lattice has."""
    model = given([[1, 0], [0, 1], [2, 0], [3, 0], [1, 1]])
    eta = np.random.default_rng(2).normal(0, 0.3, (5, 4, 2)) @ [1, 1j]
    np.testing.assert_allclose(model.local_energy(eta), cell_average(model, eta)[0], rtol=1e-12)


@pytest.mark.parametrize("digits", [4, 6])
@pytest.mark.parametrize("key", LATTICES)
def test_typed_vectors_give_the_named_crystal(key, digits):
    typed = np.round(REFERENCE[key]["G"], digits)
    typed[1] *= -1  # either vector of a pair will do
    model, state = given(typed), REFERENCE[key]["states"][1]
    assert model.bulk_energy == pytest.approx(state["f"], rel=1e-9)
    np.testing.assert_allclose(model.Gamma, REFERENCE[key]["Gamma"], rtol=1e-10)
    assert np.abs(model.free_energy.lattice.resonance_matrix() @ model.G).max() < 1e-12


def test_vectors_in_another_unit_are_scaled_with_a_warning():
    model = given([[0, 1, 1], [1, 0, 1], [1, 1, 0], [0, 1, -1], [1, -1, 0], [-1, 0, 1]])
    np.testing.assert_allclose(model.G, REFERENCE["bcc-1"]["G"], atol=1e-14)
    assert "divided by 1.41421" in model.warnings()[0]


@pytest.mark.parametrize(
    ("vectors", "message"),
    [
        ([], "between 1 and"),
        ([[1, 0], [0, 0]], "zero"),
        ([[1, 0], [0, 1, 0]], "same number"),
        ([[1, 0], [0, 1], [-1, 0]], "1 and 3 are equal or opposite"),
        ([[-0.87, -0.5], [0, 1], [0.87, -0.5]], "four digits"),
        ([[-0.8660, -0.5], [0.01, 1], [0.8660, -0.5]], "miss a resonance"),
    ],
)
def test_bad_vectors(vectors, message):
    with pytest.raises(apfc.InputError, match=f"^vectors: .*{message}"):
        given(vectors)
