"""Noticing a launcher that belongs to another MPI: each process then takes itself for the only one."""

import os
import time
import warnings
from importlib.metadata import distributions
from typing import TYPE_CHECKING

from apfc_fem.core.errors import InputError

if TYPE_CHECKING:
    from mpi4py.MPI import Intracomm

# Where launchers put the number of processes and the rank: Open MPI, MVAPICH, MPICH and Intel MPI, and
# Slurm's srun. Slurm is last, since the others may run inside it.
LAUNCHERS = (
    ("OMPI_COMM_WORLD_SIZE", "OMPI_COMM_WORLD_RANK"),
    ("MV2_COMM_WORLD_SIZE", "MV2_COMM_WORLD_RANK"),
    ("PMI_SIZE", "PMI_RANK"),
    ("SLURM_STEP_NUM_TASKS", "SLURM_PROCID"),
)
ON_PURPOSE = "APFC_FEM_SERIAL"
# Seconds by which the other copies outlast the first. A launcher kills all as soon as one fails.
HEAD_START = 5.0


def start_mpi() -> None:
    """Under a PMIx launcher the MPICH wheel aborts before we can say why, so it isn't told of one."""
    if "PMIX_RANK" in os.environ and any(distributions(name="mpich")):
        for name in [name for name in os.environ if name.startswith(("PMIX_", "PRTE_"))]:
            del os.environ[name]
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "suspicious MPI execution")  # from each copy, and it stops none
        import mpi4py.MPI  # noqa: F401


def serial_on_purpose() -> bool:
    """Whether each process is to run a case of its own, whichever launcher started it."""
    return os.environ.get(ON_PURPOSE, "").strip().lower() not in ("", "0", "false", "no")


def _variables() -> tuple[str, str]:
    return next((names for names in LAUNCHERS if names[0] in os.environ), ("", ""))


def started_copies() -> int:
    """How many processes the launcher says that it started."""
    size = _variables()[0]
    copies = os.environ.get(size, "")
    shell = size.startswith("SLURM") and "SLURM_PTY_PORT" in os.environ  # one, however many were asked for
    return int(copies) if copies.isdecimal() and not shell else 1


def refuse_copies(comm: "Intracomm") -> None:
    """Only the first copy raises the InputError. The others leave in silence, with the same status."""
    from mpi4py import MPI

    if comm != MPI.COMM_WORLD or comm.size > 1 or serial_on_purpose():
        return
    (size, rank), copies = _variables(), started_copies()
    if copies < 2:
        return
    if os.environ.get(rank, "0") != "0":
        time.sleep(HEAD_START)
        raise SystemExit(2)
    raise InputError(
        f"the launcher started {copies} serial copies ({size}={copies}) rather than one parallel run, for "
        f"it doesn't belong to this Python's {MPI.get_vendor()[0]}; use the mpirun of this environment, "
        f"or give srun the --mpi that fits it. "
        f"If the copies are meant to run different cases, set {ON_PURPOSE}=1"
    )
