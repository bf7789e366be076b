"""A case can tune PETSc, but can't make it run anything. Refused options never get to PETSc here."""

import pytest

import apfc_fem as apfc
from apfc_fem.cli import main

from support.runs import SMALL_CASE

TINY = "time.end=0.01", "output.every=1", "domain.box=[[0, 0], [30, 30]]"


@pytest.fixture
def path(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "mine.toml").write_text(SMALL_CASE)
    return "mine.toml"


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("pc_python_type", "'mine.Class'"),
        ("KSP_Monitor_Python", "'mine'"),
        ("ksp_type", "'Python'"),
        ("dll_append", "'mine.so'"),
        ("options_file", "'more'"),
        ("pc_bddc_load", "'more'"),
        ("start_in_debugger", "true"),
        ("pc_factor_mat_solver_type", "'matlab'"),
        ("ksp_monitor", "':log;true.gz'"),
        ("ksp_converged_reason", "'ascii:../log.txt'"),
        ("ksp_view", "'ascii:/log.txt'"),
        ("ksp_view", "'python:mine'"),
        ("ksp_view_solution", "'socket'"),
        ("ksp_unheard_of", "'ascii:log.txt'"),
        ("ksp_unheard_of", "'SOCKET'"),
    ],
)
def test_options_that_could_run_code_are_refused_as_the_case_is_read(path, name, value):
    with pytest.raises(apfc.InputError, match=rf"^solver\.petsc\.{name.lower()}: .*is not allowed"):
        apfc.Case(path, f"solver.petsc.{name}={value}")


@pytest.mark.parametrize(
    ("settings", "printed"),
    [
        (["ksp_monitor=true"], "KSP Residual norm"),
        (["ksp_converged_reason=ascii:stdout"], "CONVERGED_RTOL"),
        (["ksp_view=::ascii_info", "KSP_TYPE=LGMRES", "ksp_lgmres_augment=3"], "type: lgmres"),
    ],
)
def test_options_that_print_do_so_and_leave_no_file(path, settings, printed, capfd, tmp_path):
    assert main(["run", path, "--out", "out", "--set", *TINY, *(f"solver.petsc.{s}" for s in settings)]) == 0
    assert printed in capfd.readouterr().out
    assert sorted(each.name for each in tmp_path.iterdir()) == ["mine.toml", "out"]


@pytest.mark.parametrize(
    ("value", "cure"),
    [
        ("0,001", "decimal point"),
        ("1e−4", "minus"),
        ("nan", "finite"),
        ("true", "a number"),
        ("1", "unsolved"),
        ("'1'", "unsolved"),
    ],
)
def test_a_tolerance_must_be_a_small_number(path, value, cure):
    with pytest.raises(apfc.InputError, match=rf"^solver\.petsc\.ksp_atol: .*{cure}"):
        apfc.Case(path, f"solver.petsc.ksp_atol={value}")


def test_a_monitor_can_write_a_file(path, tmp_path):
    apfc.Case(path, [*TINY, "solver.petsc.ksp_monitor=':Log.txt'"]).run("out")
    assert "KSP Residual norm" in (tmp_path / "Log.txt").read_text()


def test_a_script_may_give_any_option():
    assert apfc.SolverOptions(petsc={"pc_python_type": "mine.Class"}).petsc == {
        "pc_python_type": "mine.Class"
    }


def test_a_monitor_can_be_switched_off(path, capfd):
    assert main(["run", path, "--out", "out", "--set", *TINY, "solver.petsc.ksp_monitor=false"]) == 0
    assert "KSP" not in capfd.readouterr().out
