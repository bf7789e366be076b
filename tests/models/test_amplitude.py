import math

import numpy as np
import pytest

import apfc_fem as apfc

from support.models import STABLE_SOLID, cube, model_of
from support.theory import cell_waves


def test_pfc_map_keeps_the_pfc_energy():
    Bx, dB, t, v, n0 = 0.9, 0.05, 0.6, 0.4, -0.07
    model = apfc.Model.from_pfc("square", modes=3, Bx=Bx, dB=dB, t=t, v=v, n0=n0)
    eta = np.random.default_rng(0).normal(0, 0.1, (8, 2)) @ [1, 1j]
    n = n0 + 2 * (eta @ cell_waves(model.G)).real

    def pfc(n):
        return dB * n**2 / 2 - t * n**3 / 3 + v * n**4 / 4

    assert model.local_energy(eta) == pytest.approx(pfc(n).mean() - pfc(n0), rel=1e-12)
    assert pytest.approx(Bx) == model.A


@pytest.mark.parametrize(
    ("model", "message"),
    [(model_of(B=0.047), r"will melt.*below B = 0\.0444444"), (model_of("square-3"), r"saddle.*-0\.137")],
)
def test_doubtful_crystals_warn(model, message):
    with pytest.warns(apfc.ResultWarning, match=message):
        apfc.Simulation(model, cube(10), apfc.Crystal())


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"D": 0}, "D: .*unbounded"),
        ({"A": -1}, "A: .*unbounded"),
        ({"B": math.nan}, "B: must be finite"),
        ({"C": "-0.5"}, "C: must be a number"),
        ({"C": True}, "C: must be a number"),
        ({"lattice": "triangle"}, 'lattice: .*did you mean "triangular"'),
        ({"lattice": None}, "lattice: is missing"),
        ({"lattice": "fcc", "modes": 1}, "modes: the fcc lattice has 2 modes"),
        ({"modes": 1.5}, "modes: must be a whole number"),
        ({"vectors": [[1, 0]]}, "vectors: replaces lattice"),
        ({"mode": 1}, 'mode: unknown key; did you mean "modes"'),
    ],
)
def test_bad_models(changes, message):
    with pytest.raises(apfc.InputError, match=f"^{message}"):
        apfc.Model(**{"lattice": "triangular"} | STABLE_SOLID | changes)


def test_numpy_numbers_and_any_letter_case():
    model = apfc.Model("BCC", modes=np.int64(2), A=np.float32(1), B=0, C=np.int32(-2), D=1)
    assert model == apfc.Model("bcc", modes=2, A=1.0, B=0.0, C=-2.0, D=1.0)
