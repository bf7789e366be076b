"""Strips and plates."""

import numpy as np
import pytest

import apfc_fem as apfc

from support.models import model_of
from support.runs import SMALL_CASE, apfc_fem, history, succeed


def strip(width, sides, axis=0, key="triangular-1", method="fem", **changes):
    model = model_of(key, **changes)
    along = np.eye(model.dimension)[axis]
    half = np.where(along, 100, width / 2)
    box = apfc.Box(-half, half, ["periodic" if each else sides for each in along])
    slab = apfc.Liquid(apfc.Slab(0 * along, along, 100))
    return apfc.Simulation(model, box, slab, solver=apfc.SolverOptions(method))


@pytest.mark.parametrize(
    "given",
    [
        {"width": 6},
        {"width": 48, "axis": 1},
        {"width": 12, "key": "bcc-1"},
        {"width": 12, "method": "finite-difference"},
    ],
)
def test_a_front_between_close_no_flux_walls_draws_a_warning(given):
    with pytest.warns(apfc.ResultWarning, match=f"no-flux walls that are only {given['width']} apart"):
        strip(sides="no-flux", **given)


def test_so_does_a_seed_that_grows_to_both():
    sim = apfc.Simulation(
        model_of(), apfc.Box((-150, -35), (150, 35)), apfc.Liquid(apfc.Grain((0, 0), 18, width=4))
    )
    with pytest.warns(apfc.ResultWarning, match="no-flux walls"):
        sim.run(250)


def test_a_strip_that_draws_none_has_the_energy_of_a_free_front():
    energies = []
    for width, sides in (6, "periodic"), (99, "no-flux"):
        sim = strip(width, sides, B=model_of().coexistence)
        sim.run(150)
        energies.append(sim.energy() / width)
    assert energies[1] == pytest.approx(energies[0], rel=0.03)


@pytest.mark.parametrize("boundary", ["periodic", ["no-flux", "no-flux", "periodic"]])
def test_a_thin_periodic_box_coarsens(boundary):
    box = apfc.Box((0, 0, 0), (2000, 2000, 8), boundary)
    assert apfc.Simulation(model_of("bcc-1"), box, apfc.Crystal()).nodes < 3000


def test_a_thin_periodic_box_has_the_spectral_energy_on_two_ranks(tmp_path):
    case = SMALL_CASE.partition("[domain]")[0].replace("triangular", "bcc")
    case += """
        [domain]
        box = [[0, 0, 0], [600, 100, 8]]
        boundary = "periodic"
        [initial]
        background = "liquid"
        slab = [{ center = [560, 0, 0], normal = [1, 0, 0], thickness = 60 }]
        [time]
        end = 60
    """
    (tmp_path / "case.toml").write_text(case)
    succeed(apfc_fem("run", tmp_path / "case.toml", "--out", tmp_path / "out", ranks=2))
    exact, table = (
        apfc.Case(tmp_path / "case.toml", "solver.method=spectral").simulation(),
        history(tmp_path / "out"),
    )
    exact.run(60)
    assert len(set(table["nodes"])) > 1
    assert table["energy"][-1] == pytest.approx(exact.energy(), rel=0.01)
