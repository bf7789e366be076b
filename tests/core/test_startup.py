"""What importing the package does to a process, and what it asks of the libraries."""

import json
import os
import signal
import tomllib

import pytest
from packaging.requirements import Requirement
from threadpoolctl import threadpool_info, threadpool_limits

import apfc_fem as apfc

from support.models import cube, model_of
from support.runs import ROOT, SMALL_CASE, apfc_fem, history, python, succeed

SEVERAL_CORES = pytest.mark.skipif(len(os.sched_getaffinity(0)) < 2, reason="BLAS would start no threads")


@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGHUP, signal.SIGUSR1])
def test_a_signal_ends_a_script_without_a_crash_report(number):
    program = f"""if True:
        import signal
        signal.signal({number}, signal.SIG_DFL)  # whatever the tests were started with
        import apfc_fem
        signal.raise_signal({number})"""
    result = python("-c", program)
    assert (result.returncode, result.stderr) == (-number, "")


def test_handlers_from_before_the_import_stay_and_a_closed_pipe_is_an_exception():
    program = """if True:
        import os, signal
        signal.signal(signal.SIGTERM, lambda *_: print("ours"))
        signal.signal(signal.SIGHUP, signal.SIG_IGN)  # as nohup does
        import mpi4py.MPI, dolfinx, apfc_fem
        signal.raise_signal(signal.SIGTERM), signal.raise_signal(signal.SIGHUP)
        reader, writer = os.pipe()
        os.close(reader)
        try:
            os.write(writer, b"x")
        except BrokenPipeError:
            print("closed")"""
    assert succeed(python("-c", program)).stdout.split() == ["ours", "closed"]


def test_a_spawned_pool_closes_in_silence():
    program = """if True:
        import multiprocessing, time
        with multiprocessing.get_context("spawn").Pool(1) as pool:
            pool.apply(exec, ["import apfc_fem"])
            pool.apply_async(time.sleep, [100])
            time.sleep(0.5)  # a worker that is busy is ended with SIGTERM"""
    assert succeed(python("-c", program)).stderr == ""


@SEVERAL_CORES
@pytest.mark.parametrize(
    ("first", "chosen", "threads"),
    [("sys", {}, 1), ("numpy", {}, 1), ("sys", {"OPENBLAS_NUM_THREADS": "2"}, 2)],
)
def test_each_rank_has_one_blas_thread_unless_more_were_asked_for(first, chosen, threads):
    program = f"""if True:
        import {first}, apfc_fem, scipy.linalg, threadpoolctl
        from mpi4py.MPI import COMM_WORLD as comm
        pools = comm.gather(threadpoolctl.threadpool_info())
        if pools:
            print(max(it["num_threads"] for each in pools for it in each if it["user_api"] == "blas"))"""
    plain = {name: value for name, value in os.environ.items() if not name.endswith("_NUM_THREADS")}
    assert json.loads(succeed(python("-c", program, ranks=2, env=plain | chosen)).stdout) == threads


def test_blas_has_one_thread_during_output_and_the_script_gets_its_own_back():
    def most():
        return max(pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas")

    sim, seen = apfc.Simulation(model_of(), cube(9), apfc.Crystal()), set()
    with threadpool_limits(2, "blas"):
        sim.run(1, [lambda _: seen.add(most())])
        assert (seen, most()) == ({1}, 2)


@pytest.mark.parametrize(
    ("files", "problem"),
    [
        ({"dolfinx.py": "__version__ = '0.10.0.post2'"}, "this DOLFINx is 0.10.0.post2"),
        ({"dolfinx.py": "__version__ = '0.12.0.dev0'"}, "this DOLFINx is 0.12.0.dev0"),
        (
            {"petsc4py.py": "class PETSc: from numpy import complex128 as ScalarType"},
            "computes in complex128",
        ),
        ({"petsc4py.py": "class PETSc: from numpy import float32 as ScalarType"}, "computes in float32"),
    ],
)
def test_the_wrong_build_is_refused_by_name(files, problem, tmp_path):
    for name, text in files.items():
        (tmp_path / name).write_text(text)
    command, script = apfc_fem("--version", cwd=tmp_path), python("-c", "import apfc_fem", cwd=tmp_path)
    (line,) = command.stderr.splitlines()
    assert command.returncode == 2
    assert line.startswith("error: apfc-fem needs DOLFINx 0.11 with a real")
    assert problem in line
    assert script.stderr.splitlines()[-1] == line.replace("error", "ImportError", 1)


def test_copies_that_are_serial_on_purpose_each_run_their_own_case(tmp_path):
    (tmp_path / "case.toml").write_text(SMALL_CASE)
    program = """if True:
        from mpi4py.MPI import COMM_WORLD as comm
        import apfc_fem as apfc, apfc_fem.cli as cli
        out = f"out{comm.rank}"
        assert cli.main(["run", "case.toml", "--out", out, "--set", f"time.end={comm.rank + 1}"]) == 0
        assert apfc.Results(out).at().comm.size == apfc.Case("case.toml").simulation().comm.size == 1"""
    serial = os.environ | {"APFC_FEM_SERIAL": "1"}
    succeed(python("-m", "mpi4py", "-c", program, ranks=2, cwd=tmp_path, env=serial))
    assert [history(tmp_path / f"out{rank}")["time"][-1] for rank in range(2)] == [1, 2]


def test_no_h5py_is_allowed_that_lacks_fill_time():
    """It came with 3.12. scripts/lowest.sh tries all the lower bounds."""
    declared = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["dependencies"]
    (h5py,) = (each for each in map(Requirement, declared) if each.name == "h5py")
    assert "3.11.0" not in h5py.specifier
