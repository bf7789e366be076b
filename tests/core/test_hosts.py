"""A run whose ranks share neither memory nor a host name, and talk over TCP. It needs root and iproute2."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import apfc_fem as apfc

from support.runs import DIPOLE_CASE, PROGRAMS, history

PROGRAM = """
import apfc_fem as apfc
from apfc_fem.domain.mesh import blocks
from mpi4py import MPI

assert len(set(MPI.COMM_WORLD.allgather(MPI.Get_processor_name()))) == 2
assert MPI.COMM_WORLD.Split_type(MPI.COMM_TYPE_SHARED).size == 2
apfc.Case("case.toml", ["time.end=10"]).run("out")
sim = apfc.Case.resume("out", ["time.end=20"])
blocks.CELLS = 32  # so that ranks fetch blocks of the frame from the other host
box = apfc.Box((-60, -40), (60, 40), "periodic")
assert len(apfc.Simulation(sim.model, box, apfc.Liquid(apfc.Frame("out"))).dislocations()) == 2
"""


@pytest.mark.slow
@pytest.mark.skipif(
    os.geteuid() != 0 or not all(map(shutil.which, ("ip", "unshare", "nsenter"))),
    reason="needs root and iproute2",
)
def test_four_ranks_on_two_hosts_run_resume_and_start_from_a_frame(tmp_path):
    (tmp_path / "case.toml").write_text(DIPOLE_CASE + "[solver.petsc]\nksp_rtol = 1e-8")
    apfc.Case(tmp_path / "case.toml").run(tmp_path / "alone")
    (tmp_path / "program.py").write_text(PROGRAM)
    hosts = ["timeout", "-k", "5", "200", "unshare", "--net", "--uts", "--mount", "sh", PROGRAMS / "hosts.sh"]
    path = {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}
    done = subprocess.run(
        [*hosts, "-n", "4", sys.executable, "-m", "mpi4py", "program.py"],
        cwd=tmp_path,
        env=os.environ | path,
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
    )
    if not (tmp_path / "ready").exists():
        pytest.skip("this machine makes no network namespaces, or no cable between them")
    assert (done.returncode, done.stdout) == (0, b"")
    assert int((tmp_path / "received").read_text()) > 1e6
    found, alone = (history(tmp_path / name) for name in ("out", "alone"))
    np.testing.assert_array_equal(found["nodes"], alone["nodes"])
    np.testing.assert_allclose(found["energy"], alone["energy"], rtol=1e-6)
    assert apfc.Results(tmp_path / "out").times == [0, 5, 10, 15, 20]
