"""Starting the program that holds gmsh: outside the MPI job, and for a limited time."""

import math
import os
import pickle
import signal
import subprocess
import sys
import tempfile
from contextlib import suppress
from pathlib import Path
from typing import IO

import psutil
from numpy.typing import NDArray

from apfc_fem.core.errors import InputError
from apfc_fem.domain.readers.elements import Block, Elements

# By these, a gmsh that was built with MPI would take itself for a rank of our job. PETSc's options are ours.
INHERITED = (
    *("PMI_", "PMI2_", "PMIX_", "PRTE_", "ORTE_", "OMPI_", "HYDRA_", "HYDI_", "MPI_LOCAL"),
    *("I_MPI_HYDRA_", "I_MPI_PMI", "MV2_COMM_WORLD_", "MPIRUN_", "MPISPAWN_"),
    *("SLURM_", "PALS_", "ALPS_", "FLUX_", "JSM_", "PETSC_OPTIONS"),
)
TIME_OUT = "APFC_FEM_GMSH_SECONDS"
# A base mesh is coarse, and takes seconds. All other ranks wait for it.
SECONDS = 600.0


def _seconds() -> float:
    given = os.environ.get(TIME_OUT) or SECONDS
    try:
        if 0 < (seconds := float(given)) < math.inf:
            return seconds
    except ValueError:
        pass
    raise InputError(f"{TIME_OUT} must be a positive number, not {given!r}")


def _run_worker(path: Path, target: Path, messages: IO[bytes], seconds: float) -> None:
    """The worker leads a process group, so that the programs which a script starts can end with it."""
    with psutil.Popen(
        [sys.executable, "-P", str(Path(__file__).with_name("gmsh_worker.py")), str(path), str(target)],
        stdin=subprocess.PIPE,  # it closes if we are killed, and the worker then ends its group
        stdout=subprocess.DEVNULL,
        stderr=messages,
        env={name: value for name, value in os.environ.items() if not name.startswith(INHERITED)},
        start_new_session=True,
    ) as worker:
        try:
            worker.wait(seconds)
        except BaseException:
            with suppress(psutil.Error, ProcessLookupError):
                started = worker.children(recursive=True)  # some programs make a group of their own
                os.killpg(worker.pid, signal.SIGKILL)
                for program in started:
                    with suppress(psutil.Error):
                        program.kill()
            raise


def through_gmsh(path: Path) -> tuple[Elements, NDArray]:
    """What gmsh reads or makes, and its numbers for the points."""
    seconds = _seconds()
    # A file takes its messages, since a program that the script starts could hold a pipe open for ever.
    with tempfile.TemporaryDirectory() as folder, tempfile.TemporaryFile() as messages:
        target = Path(folder) / "blocks"
        try:
            _run_worker(path, target, messages, seconds)
        except psutil.TimeoutExpired:
            raise InputError(
                f"gmsh had no mesh after {seconds:g} s; look for an endless loop or a tiny mesh size, or "
                f"allow more time with the environment variable {TIME_OUT}"
            ) from None
        if not target.exists():
            messages.seek(0)
            said = messages.read().decode(errors="replace").strip().rpartition("\n")[2]
            raise InputError(
                said or "gmsh stopped before it had a mesh; if the script says Exit, take that out"
            )
        numbers, *meshes = pickle.loads(target.read_bytes())
    found, *curved = (Elements(points, [Block(*block) for block in blocks]) for points, blocks in meshes)
    found.curved = curved[0] if curved else None
    return found, numbers
