import numpy as np
import pytest

import apfc_fem as apfc

from support.models import LATTICES, REFERENCE, STABLE_SOLID, model_of
from support.theory import cell_average


@pytest.mark.parametrize("index", range(4))
@pytest.mark.parametrize("key", LATTICES)
def test_crystal_matches_brute_force(key, index):
    state = REFERENCE[key]["states"][index]
    model = model_of(key, **state["parameters"])
    if index % 2 == 0:  # the next set has the same C and D
        assert model.coexistence == pytest.approx(state["B_coexistence"], rel=1e-10)
    if state["phi"] is None:
        with pytest.raises(apfc.InputError, match=r"no crystal exists .* below B = 0\.237037"):
            _ = model.amplitudes
        return
    np.testing.assert_allclose(
        model.amplitudes, np.array(state["phi"])[model.free_energy.lattice.mode], rtol=1e-8
    )
    assert model.bulk_energy == pytest.approx(state["f"], rel=1e-9)
    assert model.stability == pytest.approx(state["hessian_min"], rel=1e-7)
    np.testing.assert_allclose(model.elastic_constants, state["elastic_voigt"], atol=1e-9)


@pytest.mark.parametrize("unit", [1e-3, 1, 1e3])
@pytest.mark.parametrize("B", [-1.0, 0.0, 0.0499])
@pytest.mark.parametrize("sign", [1, -1])
def test_triangular_amplitude_up_to_the_spinodal(sign, B, unit):
    C, D = -0.5 * sign / unit, 1 / 3 / unit**2
    expected = (-C + sign * np.sqrt(C**2 - 15 * B * D)) / (15 * D)
    np.testing.assert_allclose(model_of(B=B, C=C, D=D).amplitudes, expected, rtol=1e-9)


def test_a_mode_of_unlike_vectors_gets_unlike_amplitudes():
    root = np.sqrt(3) / 2
    vectors = [[-root, -0.5], [0, 1], [root, -0.5], [1, 0]]
    model = apfc.Model(vectors=vectors, **STABLE_SOLID)
    # The fourth vector resonates with nothing, so it only costs energy.
    np.testing.assert_allclose(
        model.amplitudes, [*[REFERENCE["triangular-1"]["states"][1]["phi"][0]] * 3, 0], atol=1e-9
    )


@pytest.mark.parametrize("key", LATTICES)
def test_crystal_feels_no_force(key):
    model = model_of(key, B=-0.1, C=0.8, D=2.0)
    assert np.abs(cell_average(model, model.amplitudes)[1]).max() < 1e-12
