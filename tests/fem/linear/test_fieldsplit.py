import os
import re

import numpy as np
import pytest

import apfc_fem as apfc
from apfc_fem.cli import main
from apfc_fem.fem.linear.krylov import SolveFailed
from apfc_fem.fem.linear.petsc_options import RTOL

from support.forms import DOUBLE, Patch
from support.models import cube, model_of, solute, uniform
from support.runs import DIPOLE_CASE, SMALL_CASE, apfc_fem, history, python, succeed

slow = pytest.mark.slow
SCHUR = "fieldsplit_eta_fieldsplit_eta_"


def seed(linear="petsc", model=None, **petsc):
    solver = apfc.SolverOptions(linear=linear, petsc=petsc)
    return apfc.Simulation(model or model_of(), cube(20), apfc.Liquid(apfc.Grain((0, 0), 12)), solver=solver)


def assert_close(found, exact):
    """Each field has the three digits that a step needs."""
    assert (np.linalg.norm(found - exact, axis=0) < RTOL * np.linalg.norm(exact, axis=0)).all()


@pytest.mark.parametrize(
    ("model", "degree", "coupled"),
    [
        pytest.param(model_of(), 2, True, id="triangular"),
        pytest.param(model_of(phase_field="single"), 2, True, id="single"),
        pytest.param(apfc.FrontEquation(drive=1.5), 2, True, id="front"),
        pytest.param(
            model_of(density=apfc.Density(0, 1, 1), alloy=solute()), 2, True, id="alloy", marks=slow
        ),
        pytest.param(model_of(phase_field="separate"), 2, True, id="separate", marks=slow),
        pytest.param(model_of("square-2"), 1, False, id="imex", marks=slow),
        pytest.param(model_of("bcc-1"), 1, True, id="bcc", marks=slow),
    ],
)
def test_it_gives_the_correction_of_mumps_and_of_the_kernels(model, degree, coupled):
    patch = Patch(model, degree)
    kinds = {"linear": "petsc"}, {"linear": "direct"}, DOUBLE
    split, direct, kernels = (patch.discrete(coupled, **options).newton for options in kinds)
    for shift, other in ((1e6, direct), (1.5, direct), (1.0, kernels), (0.02, direct)):
        given = patch.rows(patch.u) / 2, shift * patch.noise()[:, : patch.problem.evolving], shift
        assert_close(split.correction(*given), other.correction(*given))


def test_splits_that_are_kept_for_later_steps_change_no_result():
    """Exact splits of the present Jacobian take fewer iterations than those of an earlier one."""
    patch, exact = Patch("triangular-1", 2), {"fieldsplit_eta_pc_type": "lu"}
    kept, renewed = (
        patch.discrete(linear="petsc", petsc=exact | more).newton
        for more in ({}, {"ksp_reuse_preconditioner": False})
    )
    for shift in (1.5, 2.5):
        given = patch.noise() / 2, patch.noise()[:, :6], shift
        assert_close(kept.correction(*given), renewed.correction(*given))
    assert kept.iterations > renewed.iterations


def test_the_view_shows_the_nested_splits(capfd):
    seed(model=model_of(density=apfc.Density(0, 1, 1), alloy=solute()), ksp_view=True).step()
    found = set(re.findall(r"PC Object: \(apfc\d+_(\w*)\).*\n *type: (\w+)", capfd.readouterr().out))
    assert ("", "fieldsplit") in found
    pairs = [(f"eta_{m}", "eta", "rho") for m in (1, 2, 3)] + [("n0", "n0", "mu"), ("psi", "psi", "mu")]
    for outer, own, auxiliary in pairs:
        prefix = f"fieldsplit_{outer}_"
        inner = (f"{prefix}fieldsplit_{own}_", "asm"), (f"{prefix}fieldsplit_{auxiliary}_", "jacobi")
        assert {(prefix, "fieldsplit"), *inner} <= found


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("petsc", "shown"),
    [
        ({"pc_type": "lu"}, r"_\) .*\n *type: lu"),
        ({"pc_fieldsplit_type": "multiplicative"}, "MULTIPLICATIVE"),
        ({"fieldsplit_eta_pc_type": "asm", "fieldsplit_eta_sub_pc_factor_levels": 2}, "2 levels of fill"),
        ({"fieldsplit_eta_2_fieldsplit_rho_pc_type": "sor"}, r"eta_2_fieldsplit_rho_\) .*\n *type: sor"),
        ({f"{SCHUR}ksp_type": "gmres", f"{SCHUR}ksp_max_it": 3}, "maximum iterations=3,"),
        ({f"{SCHUR}sub_pc_factor_levels": 3}, "3 levels of fill"),
        ({f"{SCHUR}pc_type": "gamg", f"{SCHUR}mg_levels_pc_type": "sor"}, "type: gamg"),
    ],
)
def test_options_pass_through_and_none_is_called_unused(petsc, shown, capfd):
    tuned, exact = seed(ksp_view=True, **petsc), seed("direct")
    assert not capfd.readouterr().out
    tuned.step(), exact.step()
    assert re.search(shown, capfd.readouterr().out)
    assert tuned.energy() == pytest.approx(exact.energy(), rel=1e-7)


@pytest.mark.parametrize(
    "name", ["fieldsplit_eta_4_pc_type", "fieldsplit_psi_pc_type", "fieldsplit_eta_fieldsplit_roh_pc_type"]
)
def test_the_option_of_a_split_that_is_not_there_warns(name):
    with pytest.warns(apfc.ResultWarning, match=f"{name} is not used"):
        seed(**{name: "jacobi"})


@pytest.mark.parametrize("petsc", [{f"{SCHUR}sub_pc_type": "ilo"}, {"pc_fieldsplit_type": "schur"}])
def test_bad_options_are_refused_before_the_run(petsc):
    with pytest.raises(apfc.InputError, match=r"^solver\.petsc: PETSc refuses"):
        seed(**petsc)


def test_what_needs_the_native_solver_is_refused():
    with pytest.raises(apfc.InputError, match=r'^solver\.linear: "petsc" can\'t do mechanical equilibrium'):
        seed(model=model_of(equilibrium=apfc.Equilibrium()))
    given, solver = (model_of(), cube(20, 2, "periodic"), apfc.Crystal()), apfc.SolverOptions(linear="petsc")
    with pytest.raises(apfc.InputError, match=r"^mesh\.basis: .* which solver\.linear asks for"):
        apfc.Simulation(*given, solver=solver, mesh=apfc.MeshOptions(basis="rotated"))
    with pytest.raises(apfc.InputError, match=r"^solver\.linear: .* an assembled Jacobian"):
        apfc.Simulation(*given, solver=apfc.SolverOptions(method="spectral", linear="petsc"))


def test_unstable_factors_get_more_fill_or_fail_but_never_pass():
    """Small cells and a long step. GMRES, preconditioned on the left, claims to converge at once."""

    def correction(**options):
        state, solver = apfc.Crystal(apfc.Grain((0, 0), 4, angle=2)), apfc.SolverOptions(fill=0, **options)
        stepper = apfc.Simulation(model_of(), cube(5), state, mesh=uniform(1), solver=solver)._stepper
        u = stepper.levels[0].values
        return stepper.discrete.newton.correction(u, 0 * u[:, :6], 0.1)

    exact, left = correction(linear="direct"), {"ksp_type": "gmres", "ksp_rtol": 1e-5}
    assert_close(correction(linear="petsc", petsc={"ksp_max_it": 100}), exact)
    with pytest.raises(SolveFailed, match="CONVERGED_RTOL and a residual"):
        correction(linear="petsc", petsc=left | {"pc_fieldsplit_type": "additive"})


@pytest.mark.parametrize(
    ("case", "settings"),
    [
        pytest.param(DIPOLE_CASE, [], id="periodic"),
        pytest.param(SMALL_CASE, ["domain.boundary={xmin = 'fixed', xmax = 'free'}"], id="walls", marks=slow),
    ],
)
def test_two_ranks_give_the_run_of_the_native_solver(case, settings, tmp_path):
    (path := tmp_path / "case.toml").write_text(case)
    settings = ["--set", *settings, "time.end=3", "time.dt=1"]
    own = ["solver.linear=petsc", f"solver.petsc.{SCHUR}pc_asm_overlap=2"]
    said = succeed(apfc_fem("run", path, "--out", tmp_path / "split", *settings, *own, ranks=2)).stderr
    assert said.count("Solver: PETSc's fgmres with fieldsplit (eta_1, eta_2, eta_3)") == 1
    assert "not used" not in said
    settings.append("solver.petsc.ksp_rtol=1e-9")
    assert main(["run", str(path), "--out", str(tmp_path / "native"), *settings]) == 0
    np.testing.assert_allclose(*(history(tmp_path / name)["energy"] for name in ("split", "native")), 1e-6)


@pytest.mark.parametrize(
    ("settings", "text"),
    [
        ([], "native GMRES and block preconditioner, in single precision"),
        (["solver.petsc.ksp_type=bcgs"], "PETSc's bcgs and the native block preconditioner, in double"),
        (["solver.linear=direct"], "PETSc's preonly with lu (mumps), on the assembled Jacobian"),
        (["solver.linear=petsc", "solver.petsc.pc_type=asm"], "PETSc's fgmres with asm, on the assembled"),
    ],
)
def test_check_and_run_and_resume_name_the_solver(settings, text, tmp_path, capsys):
    (path := tmp_path / "case.toml").write_text(SMALL_CASE)
    settings, out = (
        ["--set", "time.end=0.01", "domain.box=[[0, 0], [30, 30]]", *settings],
        str(tmp_path / "out"),
    )
    assert main(["check", str(path), *settings]) == 0
    assert re.search(rf"^solver +{re.escape(text)}", capsys.readouterr().out, re.MULTILINE)
    for command in (["run", str(path), "--out", out, *settings], ["resume", out, "--set", "time.end=0.02"]):
        assert main(command) == 0
        assert capsys.readouterr().err.count(f"Solver: {text}") == 1


def test_closing_frees_every_petsc_object():
    program = """if True:
        import apfc_fem as apfc
        from petsc4py import PETSc
        model = apfc.Model("triangular", A=0.98, B=0.02, C=-0.5, D=1 / 3)
        solver = apfc.SolverOptions(linear="petsc", petsc={"ksp_rtol": 1e-7})
        sim = apfc.Simulation(model, apfc.Box((0, 0), (30, 30)), apfc.Crystal(), solver=solver)
        sim.step()
        sim._stepper.discrete.close()"""
    log = succeed(python("-c", program, ranks=2, env=os.environ | {"PETSC_OPTIONS": "-log_view"})).stdout
    counts = re.findall(r"^ *(Matrix|Vector|Index Set|Krylov Solver|Preconditioner) +(\d+) +(\d+)", log, re.M)
    assert len(counts) == 5
    assert all(made == freed for _, made, freed in counts), counts
