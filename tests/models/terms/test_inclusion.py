import numpy as np
import pytest

import apfc_fem as apfc

from support.models import cube, model_of
from support.runs import SMALL_CASE, history

MU = 3 * 0.98 * 0.17745967**2


def test_eshelbys_inclusion():
    strain, radius = 1e-3, 40
    model = model_of(eigenstrain=apfc.Inclusion((0, 0), radius, strain))
    sim = apfc.Simulation(model, cube(200, 2, "periodic"), apfc.Crystal())
    sim.relax()
    pressure, share = 4 / 3 * MU * strain, np.pi * radius**2 / 400**2
    inside = sim.sample([[0, 15, -9], [0, 8, 17]], "stress").T
    expected = -pressure * (1 + 2 * share)
    np.testing.assert_allclose(inside, [expected * np.eye(2)] * 3, atol=0.01 * abs(expected))
    for radial in np.array([(1, 0), (0.6, 0.8), (0, -1)]):
        stress, around = sim.sample(1.7 * radius * radial, "stress"), radial[::-1] * (-1, 1)
        found = [radial @ stress @ radial, around @ stress @ around]
        assert found == pytest.approx(pressure * (np.array([-1, 1]) / 1.7**2 - 2 * share), rel=0.05)


@pytest.mark.parametrize("key", ["square-2", "bcc-1"])
def test_a_free_body_takes_the_spacing_of_its_eigenstrain(key):
    """Phases count in the strained crystal, so a spacing of 1 + ε* shows as the strain 1 − β."""
    model = model_of(key, eigenstrain=lambda x: 0.01)
    sim = apfc.Simulation(model, cube(12, model.dimension, "fixed"), apfc.Crystal())
    clamped = sim.mean("stress_xx")
    assert clamped < 0
    swollen = apfc.Crystal(lambda x, eta: eta * np.exp(-1j * (1 - 1 / 1.01) * model.G @ x))
    sim = apfc.Simulation(model, cube(12, model.dimension, "fixed"), swollen)
    sim.run(5)
    assert abs(sim.mean("stress")).max() < 1e-3 * abs(clamped)
    assert sim.energy() == pytest.approx(model.bulk_energy * 24**model.dimension, rel=1e-6)


def test_a_layer_in_a_periodic_box_takes_its_one_dimensional_stress():
    strain, share = 1e-3, 0.25
    model = model_of(eigenstrain=apfc.Inclusion((0, 100), 25, strain, normal=(0, 1)))
    sim = apfc.Simulation(model, apfc.Box((0, -100), (20, 100), "periodic"), apfc.Crystal())
    sim.relax()
    across = -4 * MU * strain * share
    np.testing.assert_allclose(sim.sample([[5, 5], [-97, 0]], "stress_yy"), across, rtol=0.01)
    along = across / 3 - np.array([8 / 3 * MU * strain, 0])
    np.testing.assert_allclose(sim.sample([[5, 5], [-97, 0]], "stress_xx"), along, rtol=0.01)


def test_a_case_with_an_inclusion_runs_alike_on_both_paths_and_from_its_record(tmp_path):
    inclusion = "[[model.eigenstrain]]\ncenter = [0, 0]\nradius = 12\nstrain = -0.03\n"
    (tmp_path / "case.toml").write_text(SMALL_CASE + inclusion)
    short = ["time.dt=1", "time.end=2", "domain.box=[[-30, -30], [30, 30]]"]
    apfc.Case(tmp_path / "case.toml", short).run(tmp_path / "fast")
    apfc.Case(tmp_path / "fast/case.toml", ["solver.linear=direct"]).run(tmp_path / "direct")
    apfc.Case(tmp_path / "case.toml", [*short, "model.eigenstrain=[]"]).run(tmp_path / "without")
    fast, direct, without = (history(tmp_path / name)["energy"] for name in ("fast", "direct", "without"))
    np.testing.assert_allclose(fast - without, direct - without, rtol=2e-3)
    assert (fast > without).all()
    assert apfc.Results(tmp_path / "fast").at().sample((0, 0), "eigenstrain") == pytest.approx(
        -0.03, rel=1e-2
    )


@pytest.mark.parametrize(
    ("eigenstrain", "message"),
    [
        ({"center": (0, 0), "radius": 9, "strain": 1}, r"eigenstrain\[0\].strain: .* as 0.01"),
        ({"center": (0, 0, 0), "radius": 9, "strain": 0.01}, r"eigenstrain\[0\].center"),
        (0.01, "must be an inclusion"),
        (lambda x: 0.99 + 0 * x[0], "give 1/β − 1"),
        (lambda x: x, "a real number for each"),
    ],
)
def test_refusals(eigenstrain, message):
    with pytest.raises(apfc.InputError, match=message):
        apfc.Simulation(model_of(eigenstrain=eigenstrain), cube(20), apfc.Crystal())
