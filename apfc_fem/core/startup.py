"""Loading BLAS, PETSc and DOLFINx: the right build, with few threads, and signals left to Python."""

import os
import signal
import sys
import threading
from pathlib import Path

from threadpoolctl import threadpool_limits

from apfc_fem.core.launcher import started_copies

DOLFINX = "0.11"
# A BLAS reads its own variable as it loads, and else OpenMP's.
BLAS_THREADS = ("OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "BLIS_NUM_THREADS")
# PETSc reports these as crashes, though they come from outside. MPICH swallows SIGUSR1.
FROM_OUTSIDE = (signal.SIGTERM, signal.SIGHUP, signal.SIGQUIT, signal.SIGPIPE, signal.SIGURG, signal.SIGUSR1)


def load_libraries() -> None:
    """MPI must have been started."""
    from mpi4py import MPI

    if MPI.COMM_WORLD.size > 1 or started_copies() > 1:
        _one_blas_thread()
    try:
        problem = _unfit()
    except ModuleNotFoundError as error:
        problem = f"this Python has no {error.name}"
    if not problem:
        return
    refusal = (
        f"apfc-fem needs DOLFINx {DOLFINX} with a real, double-precision PETSc, but {problem}; "
        "load such a build, or make an environment from environment.yml"
    )
    if not _is_the_command():
        raise ImportError(refusal)
    if MPI.COMM_WORLD.rank == 0:
        print(f"error: {refusal}", file=sys.stderr)
    raise SystemExit(2)


def _one_blas_thread() -> None:
    """Each rank would start one for every core of its machine. A number that the user has set stands."""
    if os.environ.get("OMP_NUM_THREADS"):
        return
    unset = [name for name in BLAS_THREADS if not os.environ.get(name)]
    os.environ.update(dict.fromkeys(unset, "1"))
    if len(unset) == len(BLAS_THREADS):
        threadpool_limits(1, "blas")  # for a NumPy that the script imported before us


def _unfit() -> str:
    """What is wrong with PETSc and DOLFINx, or nothing."""
    from petsc4py import PETSc

    _reclaim_signals()
    if (scalar := PETSc.ScalarType.__name__) != "float64":
        return f"this PETSc computes in {scalar}"
    import dolfinx

    if dolfinx.__version__.split(".")[:2] != DOLFINX.split("."):
        return f"this DOLFINx is {dolfinx.__version__}"
    return ""


def _reclaim_signals() -> None:
    """Python doesn't see the handlers that C sets, so it still knows those from before."""
    if threading.current_thread() is threading.main_thread():
        for number in FROM_OUTSIDE:
            if (handler := signal.getsignal(number)) is not None:
                signal.signal(number, handler)


def _is_the_command() -> bool:
    """It imports the package before it can catch anything."""
    program = Path(sys.argv[0]).name if sys.argv else ""
    return program == "apfc-fem" or (program == "-m" and "apfc_fem" in sys.orig_argv)
