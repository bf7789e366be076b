"""Starting the program that holds gmsh: outside the MPI job, and for a limited time."""

import math
import os
import pickle
import subprocess
import sys
import tempfile
from pathlib import Path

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


def through_gmsh(path: Path) -> tuple[Elements, NDArray]:
    """What gmsh reads or makes, and its numbers for the points."""
    worker, seconds = Path(__file__).with_name("gmsh_worker.py"), _seconds()
    # A file takes its messages, since a program that the script starts could hold a pipe open for ever.
    with tempfile.TemporaryDirectory() as folder, tempfile.TemporaryFile() as messages:
        target = Path(folder) / "blocks"
        try:
            subprocess.run(
                [sys.executable, "-P", str(worker), str(path), str(target)],
                stdin=subprocess.DEVNULL,
                stdout=subprocess.DEVNULL,
                stderr=messages,
                env={name: value for name, value in os.environ.items() if not name.startswith(INHERITED)},
                timeout=seconds,
                check=False,
            )
        except subprocess.TimeoutExpired:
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
