"""What a cluster does to a run."""

import json
import os
import shlex
import shutil
import signal
import subprocess
import sys
import time
from contextlib import contextmanager

import numpy as np
import psutil
import pytest
import pyvista
import ufl
from basix.ufl import element
from dolfinx import fem
from mpi4py import MPI

import apfc_fem as apfc
from apfc_fem.cli import main
from apfc_fem.core import launcher
from apfc_fem.fem.assembly.jit import precompiled
from apfc_fem.io import lock
from benchmarks.harness import kill_all

from support.models import cube, model_of
from support.runs import PROGRAMS, SMALL_CASE, apfc_fem, history, mpirun, python, succeed


@pytest.fixture(scope="module")
def faults(tmp_path_factory):
    folder = tmp_path_factory.mktemp("faults")
    (folder / "case.toml").write_text(SMALL_CASE)
    apfc.Case(folder / "case.toml").run(folder / "unbroken")
    return folder, json.loads(succeed(python(PROGRAMS / "faults.py", folder / "case.toml", ranks=2)).stdout)


@pytest.mark.parametrize(
    ("name", "status", "message"),
    [
        ("observer", 1, "error: rank 1 failed with ZeroDivisionError: planted\n"),
        ("exit", 7, ""),
        ("signal", 3, "SIGTERM stopped the run at t = "),
        ("rows of a frame", 1, "frame000002.h5: File too large\n"),
        ("layout of a frame", 1, "frame000002.h5: File too large\n"),
        ("checkpoint", 1, "checkpoints/step0000000"),
        ("history", 1, "history.csv: File too large\n"),
        ("series", 1, "fields.xdmf: No space left on device\n"),
        ("folder", 1, "frame000002.h5: "),
    ],
)
def test_a_fault_on_one_rank_ends_all_with_one_message_and_costs_nothing(faults, name, status, message):
    out, (statuses, said) = faults[0] / name, faults[1][name]
    assert statuses == [status] * 2
    assert message in said
    advice = f"To go on from the last checkpoint, run: apfc-fem resume {shlex.quote(str(out))}"
    assert said.splitlines()[1:] == ([advice] if message else [])
    assert pyvista.get_reader(out / "fields.xdmf").time_values[:2] == [0, 5]
    assert history(out)["time"][-1] > 5
    assert not list(out.rglob("*.new"))
    apfc.Case.resume(out)
    found, expected = history(out), history(faults[0] / "unbroken")
    np.testing.assert_array_equal(found["step"], range(len(found["step"])))
    assert found["energy"][-1] == pytest.approx(expected["energy"][-1], rel=1e-4)
    assert pyvista.get_reader(out / "fields.xdmf").time_values == [0, 5, 10]


def test_a_folder_that_cannot_be_made_is_refused_once(faults):
    statuses, said = faults[1]["no folder"]
    assert statuses == [2, 2]
    assert said.startswith("error: can't create the folder /proc/out")
    assert said.count("\n") == 1


@contextmanager
def running(*arguments, until):
    """The command on two ranks, from the moment that ``until()`` holds."""
    command = [*mpirun(2), sys.executable, "-m", "apfc_fem", *map(str, arguments)]
    with psutil.Popen(command, stdin=subprocess.DEVNULL, stderr=subprocess.PIPE, text=True) as process:
        try:
            deadline = time.monotonic() + 120
            while not until():
                assert process.poll() is None, process.stderr.read()
                assert time.monotonic() < deadline
                time.sleep(0.02)
            yield process
        finally:
            kill_all(process)


@pytest.fixture
def endless(tmp_path):
    (tmp_path / "case.toml").write_text(SMALL_CASE)
    out = tmp_path / "my run"
    arguments = "run", tmp_path / "case.toml", "--out", out, "--set", "time.dt=0.001", "time.end=1000"
    return out, running(*arguments, until=lambda: any(out.glob("checkpoints/step*.h5")))


@pytest.mark.parametrize(
    ("number", "name"),
    [
        (signal.SIGUSR1, "SIGUSR1"),
        pytest.param(signal.SIGTERM, "SIGTERM", marks=pytest.mark.slow),
        pytest.param(signal.SIGINT, "Ctrl-C", marks=pytest.mark.slow),
    ],
)
def test_a_signal_to_the_launcher_stops_a_run_in_good_order(endless, number, name):
    out, run = endless
    with run as process:
        process.send_signal(number)
        said = process.communicate(timeout=60)[1]
    assert process.returncode == 3
    assert said.count(f"{name} stopped the run") == said.count(f"apfc-fem resume '{out}'") == 1
    assert int(max(out.glob("checkpoints/*")).stem[4:]) == history(out)["step"][-1]


def test_a_live_run_keeps_others_out_and_a_killed_one_does_not(endless, monkeypatch, capsys):
    out, run = endless
    with run, monkeypatch.context() as patch:
        patch.setattr(lock, "PATIENCE", 0.0)
        assert main(["resume", str(out)]) == 2
        assert main(["run", str(out.parent / "case.toml"), "--out", str(out), "--overwrite"]) == 2
        assert capsys.readouterr().err.count("is in use by a run (process ") == 2
        with pytest.raises(apfc.InputError, match="is in use"):
            apfc.Simulation(model_of(), cube(20), apfc.Crystal()).run(1, [apfc.XDMFOutput(out, 1, (), True)])
    assert main(["resume", str(out), "--set", "time.end=0.003"]) == 0
    assert history(out)["step"].tolist() == [0, 1, 2, 3]


def test_a_run_does_not_write_into_a_folder_that_took_the_place_of_its_own(tmp_path):
    def replace(sim):
        if sim.steps == 1:
            shutil.rmtree(tmp_path / "out")
            (tmp_path / "out").mkdir()

    sim = apfc.Simulation(model_of(), cube(20), apfc.Crystal())
    with pytest.raises(apfc.RunError, match="was moved or deleted during the run"):
        sim.run(10, [apfc.HistoryOutput(tmp_path / "out"), replace])
    assert not list((tmp_path / "out").iterdir())


def test_a_compilation_that_was_killed_does_not_block_the_next(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    (compiler := tmp_path / "cc").write_text("#!/bin/sh\nkill -9 $PPID\n")
    compiler.chmod(0o755)
    program = """if True:
        import apfc_fem, basix.ufl, ufl, mpi4py.MPI, apfc_fem.fem.assembly.jit as jit
        mesh = ufl.Mesh(basix.ufl.element("Lagrange", "triangle", 1, shape=(2,)))
        jit.precompiled(mpi4py.MPI.COMM_SELF, 1 * ufl.dx(mesh))"""
    assert python("-c", program, env=os.environ | {"CC": str(compiler)}).returncode == -signal.SIGKILL
    (left,) = tmp_path.rglob("*.c")
    form = 1 * ufl.dx(ufl.Mesh(element("Lagrange", "triangle", 1, shape=(2,))))
    options = precompiled(MPI.COMM_SELF, form)
    assert (options["cache_dir"] / left.name).exists()
    assert fem.compile_form(MPI.COMM_SELF, form, jit_options=options).code == (None, None)  # from the cache


@pytest.mark.parametrize(
    ("variables", "refused"),
    [
        ({"PMI_SIZE": "4", "PMI_RANK": "0"}, True),
        ({"SLURM_STEP_NUM_TASKS": "4", "SLURM_PROCID": "0"}, True),
        ({"SLURM_STEP_NUM_TASKS": "4", "APFC_FEM_SERIAL": "1"}, False),
        ({"SLURM_STEP_NUM_TASKS": "4", "SLURM_PTY_PORT": "1"}, False),
        ({"SLURM_STEP_NUM_TASKS": "4", "PMI_SIZE": "1"}, False),
        ({"SLURM_NTASKS": "4"}, False),
    ],
)
def test_serial_copies_are_refused(variables, refused, monkeypatch):
    for name, value in variables.items():
        monkeypatch.setenv(name, value)
    assert apfc.Simulation(model_of(), cube(9), apfc.Crystal(), comm=MPI.COMM_SELF).time == 0
    if refused:
        with pytest.raises(apfc.InputError, match="started 4 serial copies"):
            apfc.Simulation(model_of(), cube(9), apfc.Crystal())
    else:
        assert apfc.Simulation(model_of(), cube(9), apfc.Crystal()).time == 0


def test_under_the_launcher_of_open_mpi_only_the_first_copy_speaks(monkeypatch, capsys):
    """These are the variables by which MPICH knows of that launcher, and would abort."""
    variables = {"PMIX_RANK": "0", "PMIX_NAMESPACE": "job", "PRTE_LAUNCHED": "1"}
    variables = variables if any(launcher.distributions(name="mpich")) else {}
    result = apfc_fem("check", "any.toml", env=os.environ | variables | {"OMPI_COMM_WORLD_SIZE": "2"})
    assert result.returncode == 2
    assert result.stderr.startswith("error: the launcher started 2 serial copies")
    monkeypatch.setenv("OMPI_COMM_WORLD_SIZE", "2")
    monkeypatch.setenv("OMPI_COMM_WORLD_RANK", "1")
    monkeypatch.setattr(launcher, "HEAD_START", 0.0)
    with pytest.raises(SystemExit, match="2"):
        main(["check", "any.toml"])
    assert capsys.readouterr().err == ""


@pytest.mark.slow
def test_a_script_may_keep_more_snapshots_than_mpi_has_communicators_for(tmp_path):
    sim = apfc.Simulation(model_of(), cube(4), lambda x: np.full((3, x.shape[1]), 0.1))
    sim.run(1, [apfc.XDMFOutput(tmp_path, 1)])
    results = apfc.Results(tmp_path)
    kept = [results.at(0) for _ in range(400)]
    assert kept[0].sample((1, 1)) == pytest.approx([0.1] * 3)
