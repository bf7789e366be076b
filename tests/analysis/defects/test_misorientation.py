import numpy as np
import pytest

import apfc_fem as apfc
from apfc_fem.crystal.symmetry import symmetries

from support.models import LATTICES, model_of


@pytest.mark.parametrize("key", LATTICES)
def test_each_lattice_has_the_rotations_of_its_point_group(key):
    order = {"triangular": 6, "square": 4, "bcc": 24, "fcc": 24}[key.partition("-")[0]]
    assert len(np.unique(symmetries(model_of(key).G).as_matrix().round(6) + 0, axis=0)) == order


def two_grains(key, first, second, method="fem"):
    model = model_of(key)
    axis, rest = (None, [0]) if model.dimension == 2 else ((0, 0, 1), [0, 0])
    seeds = (apfc.Grain((x, *rest), 26, angle, axis, width=3) for x, angle in ((-32, first), (32, second)))
    upper = np.array([68, 36, 2][: model.dimension])
    box, solver = (
        apfc.Box(-upper, upper, "periodic" if model.dimension == 2 else "no-flux"),
        apfc.SolverOptions(method),
    )
    return apfc.Simulation(model, box, apfc.Liquid(*seeds), solver=solver)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("triangular-1", 28, -28), "differ by 56°, which is 4° for the lattice"),
        (("triangular-1", 0, 50, "spectral"), "differ by 50°, which is 10°"),
        (("square-2", 30, -25), "differ by 55°, which is 35°"),
        pytest.param(("bcc-1", 26, -26), "differ by 52°, which is 38°", marks=pytest.mark.slow),
    ],
)
@pytest.mark.filterwarnings("ignore:a front runs between no-flux walls")
def test_grains_that_a_symmetry_brings_closer_draw_a_warning(arguments, message):
    with pytest.warns(apfc.ResultWarning, match=message):
        two_grains(*arguments)


@pytest.mark.parametrize(
    "arguments", [("triangular-1", 15, -15), ("triangular-1", 28, 36), ("square-2", 20, -20)]
)
def test_others_do_not(arguments, recwarn):
    two_grains(*arguments)
    assert not recwarn
