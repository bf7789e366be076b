import numpy as np
import pytest

import apfc_fem as apfc

from support.materials import case_of
from support.models import model_of, solute
from support.runs import history


@pytest.mark.parametrize("linear", ["iterative", pytest.param("direct", marks=pytest.mark.slow)])
def test_what_enters_diffuses_into_the_melt(linear):
    """A flux J into a half space raises it by 2J √(t/πD) at the wall."""
    box = apfc.Box((0, 0), (30, 400), ["periodic", "no-flux"], influx={"YMAX": {"n0": 1e-6}})
    sim = apfc.Simulation(
        model_of(density={"kappa": 1}), box, apfc.Liquid(), solver=apfc.SolverOptions(linear=linear)
    )
    sim.run(4000)
    assert sim.mean("n0") * 400 == pytest.approx(1e-6 * 4000, rel=1e-12)
    assert sim.sample([5, 400], "mu_n0") == pytest.approx(2e-6 * np.sqrt(4000 / np.pi), rel=0.01)
    assert sim._stepper.mass_correction.largest < 1e-3 * sim.mean("n0")


def test_fluxes_add_up_and_go_on_after_a_resumption(tmp_path):
    influx = "domain.influx={x = {psi = 1e-4}, xmin = {PSI = -3e-4}}"
    case_of("alloy", tmp_path, influx).run(tmp_path / "out")
    apfc.Case.resume(tmp_path / "out", ["time.end=6"])
    table = history(tmp_path / "out")
    np.testing.assert_allclose(
        table["mean_psi"] - table["mean_psi"][0], -1e-4 * table["time"] / 96, atol=1e-15
    )
    with pytest.raises(apfc.InputError, match=r"domain.influx.x.psi: can't change"):
        apfc.Case.resume(tmp_path / "out", ["domain.influx.x.psi=0.1"])


@pytest.mark.parametrize(
    ("influx", "message"),
    [
        ({"psi": 1e-4}, "influx: must name a wall for each flux"),
        ({"top": {"psi": 1}}, "domain.influx.top: names no part"),
        ({"xmin": {"psi": 1}}, "domain.influx.xmin: is periodic"),
        ({"ymax": {"n0": 1}}, r"domain.influx.ymax.n0: needs \[model.density\]"),
        ({"ymax": {"psi": 1}}, "domain.influx.ymax.psi: would pile up"),
        ({"ymax": {"phi": 1}}, "influx.ymax.phi: unknown key"),
    ],
)
def test_refusals(influx, message):
    with pytest.raises(apfc.InputError, match=message):
        box = apfc.Box((0, 0), (30, 30), ["periodic", "no-flux"], influx=influx)
        apfc.Simulation(model_of(alloy=solute(mobility=0)), box, apfc.Crystal())
