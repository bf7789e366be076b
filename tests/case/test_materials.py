"""The material models in case files."""

import warnings

import numpy as np
import pytest

import apfc_fem as apfc
from apfc_fem.cli import main

from support import cases
from support.materials import MATERIALS, case_of, tables_of, written
from support.models import amplitudes, cube, model_of, solute


@pytest.mark.parametrize(
    ("name", "settings", "message"),
    [
        ("base", ["initial.n0=0.1"], r"initial.n0: needs \[model.density\]"),
        ("base", ["initial.grain[0].psi=0.1"], r"initial.grain\[0\].psi: needs \[model.alloy\]"),
        ("base", ["initial.grain[0].phase=square"], r"initial.grain\[0\].phase: 'square' is not available"),
        ("base", ["initial.fluctuations={field='psi'}"], r"needs \[model.alloy\]"),
        ("base", ["output.fields=['mu_psi']"], r"mu_psi needs \[model.alloy\]"),
        ("base", ["model.P=1"], 'model.P: belongs to type = "xpfc"'),
        ("base", ["model.density=true"], "model.density: must be one table with the keys n0, kappa"),
        ("base", ["model.density={kapa=1}"], "model.density.kapa: unknown key.*kappa"),
        ("base", ["model.density={}", "model.A=0.1"], "model.density.kappa: must be greater than 0 here"),
        ("density", ["model.density.n0=-0.06"], r"model: no crystal exists at n0 = -0.06.*under \[initial\]"),
        ("density", ["initial.grain[0].n0=-0.06"], r"initial.grain\[0\]: no crystal exists at n0 = -0.06"),
        (
            "density",
            ["time.scheme=imex"],
            "time.scheme: .imex. can't do a conserved field, which model.density",
        ),
        ("density", ["solver.method=finite-difference"], "model.density: the finite-difference method can't"),
        ("alloy", ["model.alloy={w=0.1, u=4, Y=-1, K=0}"], "model.alloy.K: parts a phase in two"),
        ("alloy", ["model.alloy.psi=15"], "model.alloy.psi: must lie between -10 and 10"),
        ("xpfc", ["model.B=0"], 'model.B: belongs to type = "pfc"'),
        ("xpfc", ["model.kernel=full"], "model.kernel: method = .fem. can't do the full kernel"),
        (
            "xpfc",
            ["model.kernel=full", "model.alloy={w=1, u=1, K=1, alpha=0.1}"],
            "model.kernel: .full. can't do Vegard's law",
        ),
        (
            "xpfc",
            ["model.peaks[0].k=6.28"],
            "model.peaks: must have one peak for each mode, at k = 1, 1.4142",
        ),
        ("xpfc", ["model.peaks[1].height=0.3"], r"model.peaks\[1\]: lies under the flank of peaks\[0\]"),
        ("xpfc", ["model.substrate={V0=1}"], 'model.substrate: needs lattice = "triangular"'),
        ("film", ["model.substrate.order=[1, 0]"], "model.substrate.order: must be whole numbers"),
        ("film", ["model.substrate.misfit=2"], "write 1 % as 0.01"),
        (
            "film",
            ["domain.boundary=periodic", "initial.bicrystal={angle=18.97, normal=[1, 0]}"],
            "other reference vectors than model.substrate",
        ),
    ],
)
def test_what_does_not_combine_is_refused_by_name(name, settings, message, tmp_path):
    with pytest.raises(apfc.InputError, match=message):
        case_of(name, tmp_path, *settings)._setup()


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("density", "liquid at n0 = -0.0606615 and triangular at n0 = 0.0138308"),
        ("two solids", "its crystal       square"),
        ("film", "TT, sublattices: 24, Moire period: 79.24"),
    ],
)
def test_check_describes_the_model(name, text, tmp_path, capsys):
    assert main(["check", str(written(name, tmp_path))]) == 0
    assert text in (out := capsys.readouterr().out)
    assert out.isascii()


def test_pieces_blend_their_values_as_they_do_their_amplitudes():
    model = model_of(density={"n0": 0.01}, alloy=solute(psi=0.05))
    state = apfc.Liquid(apfc.Grain((-60, 0), 40, n0=0.1), apfc.Seeds(1, 1, seed=3), n0=-0.04)
    sim, x = (
        apfc.Simulation(model, cube(200), state, mesh=apfc.MeshOptions(tolerance=0.005)),
        [[-60, -20, 60], [0, 0, 0]],
    )
    assert sim.sample(x, "n0") == pytest.approx([0.1, 0.03, -0.04], abs=2e-4)
    assert sim.sample(x, "psi") == pytest.approx(0.05)
    B, C = 0.02 - 0.1 + 0.01, -0.4  # at n₀ = 0.1, to which Vegard's law adds nothing in a clamped crystal
    assert amplitudes(state, model, [[-60], [0]]) == pytest.approx((-C + np.sqrt(C**2 - 5 * B)) / 5, rel=1e-4)


@pytest.mark.parametrize("psi", [0.1, lambda x: 0.1 + 1e-4 * x[0]])
def test_pieces_in_a_crystal_have_its_composition(psi):
    state = apfc.Crystal(apfc.Polycrystal(2, max_angle=1), apfc.Grain((40, 0), 25, psi=0.0, width=3), psi=psi)
    sim = apfc.Simulation(model_of(alloy=solute()), cube(70), state)
    assert sim.sample([[-50, 40], [0, 0]], "psi") == pytest.approx(
        [0.095 if callable(psi) else 0.1, 0], abs=1e-5
    )


def test_a_melt_that_is_covered_up_warns():
    with pytest.warns(apfc.ResultWarning, match=r"initial.psi has no effect, for initial.film\[0\] fills"):
        apfc.Simulation(model_of(alloy=solute()), cube(20), apfc.Liquid(apfc.Film(), psi=0.1))


def test_a_frame_brings_the_conserved_fields_that_it_has(tmp_path):
    first = case_of("alloy", tmp_path).run(tmp_path / "out")
    model = model_of(density={"kappa": 1}, alloy=solute())
    sim = apfc.Simulation(
        model, apfc.Box((-48, -44), (48, 44)), apfc.Liquid(apfc.Frame(tmp_path / "out"), n0=0.01)
    )
    x = np.mgrid[-40:40:9, -40:40:9]
    np.testing.assert_allclose(sim.sample(x, "psi"), first.sample(x, "psi"), atol=5e-4)
    np.testing.assert_allclose(sim.sample(x, "n0"), 0.01)


def test_a_term_with_only_defaults_cannot_be_added_in_a_resumption(tmp_path):
    case_of("base", tmp_path).run(tmp_path / "out")
    with pytest.raises(apfc.InputError, match=r"model\.density: can't change"):
        apfc.Case.resume(tmp_path / "out", ["model.density={}"])


def test_a_seam_in_a_conserved_field_is_refused():
    with pytest.raises(apfc.InputError, match=r"is not periodic.*psi jumps by 100% of its range"):
        apfc.Simulation(
            model_of(alloy=solute()), cube(20, 2, "periodic"), apfc.Crystal(psi=lambda x: x[0] / 1e3)
        )


def test_the_spectral_method_resumes_with_conserved_fields(tmp_path):
    settings = "solver.method=spectral", "domain.boundary=periodic"
    whole = case_of("alloy", tmp_path, *settings).run(tmp_path / "whole")
    case_of("alloy", tmp_path, *settings, "time.end=2").run(tmp_path / "half")
    resumed = apfc.Case.resume(tmp_path / "half", ["time.end=4"])
    assert resumed.energy() == pytest.approx(whole.energy(), rel=1e-12)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::apfc_fem.ResultWarning")
@pytest.mark.timeout(1200)
@pytest.mark.parametrize("name", [name for name in MATERIALS if name not in ("base", "3D")])
def test_any_value_of_a_new_key_is_taken_or_refused(name, tmp_path, capsys):
    tables = tables_of(name)
    new = {"density", "alloy", "substrate", "peaks", "P", "Q", "type", "n0", "psi", "phase"}
    for place in (place for place in cases.places(tables) if new & set(place)):
        for value in [0, -1, 1e-30, 1e-9, 1e9, -1e30, 9, "a", True, [1], {}]:
            (tmp_path / "case.toml").write_text(cases.as_text(cases.changed(tables, place, "replace", value)))
            # An overflow is a wrong number in the making. As an error, it makes the command exit 1.
            with warnings.catch_warnings(action="error", category=RuntimeWarning):
                status = main(["check", str(tmp_path / "case.toml")])
            assert status in (0, 2), (place, value, capsys.readouterr().err)
            capsys.readouterr()
