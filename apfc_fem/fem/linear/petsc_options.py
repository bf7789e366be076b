"""PETSc's options: our defaults, the user's changes to them, and a trial of both."""

import itertools
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

from mpi4py import MPI
from petsc4py import PETSc

from apfc_fem.core.errors import InputError
from apfc_fem.timestep.options import SolverOptions

# The correction is itself of the size of the step's error, so three digits of it are plenty.
# Preconditioning on the left measures the residual in units of the fields, whatever the cell size.
RTOL, RESTART, MOST_ITERATIONS = 1e-3, 50, 500
GMRES = {"ksp_type": "gmres", "ksp_rtol": RTOL, "ksp_gmres_restart": RESTART, "ksp_max_it": MOST_ITERATIONS}
MUMPS = {"ksp_type": "preonly", "pc_type": "lu", "pc_factor_mat_solver_type": "mumps"}

_serial = itertools.count()


@contextmanager
def prefixed(options: Mapping[str, Any]) -> Iterator[str]:
    """Put ``options`` into PETSc's database for the block, under a fresh prefix that is yielded."""
    prefix = f"apfc{next(_serial)}_"
    database = PETSc.Options(prefix)
    for name, value in options.items():
        database[name] = None if value is True else value  # a bare flag, which monitors need
    try:
        yield prefix
    finally:
        for name in options:
            del database[name]


def options_of(solver: SolverOptions) -> dict[str, Any]:
    if solver.linear != "direct":
        return GMRES | solver.petsc
    # Any other preconditioner is inexact, so applying it once would solve nothing.
    factored = solver.petsc.get("pc_type", "lu") in ("lu", "cholesky")
    return (MUMPS if factored else {"ksp_type": "gmres"}) | solver.petsc


class _Identity:
    def apply(self, _: Any, x: PETSc.Vec, y: PETSc.Vec) -> None:
        x.copy(y)

    mult = apply


def try_options(comm: MPI.Intracomm, solver: SolverOptions) -> list[str]:
    """Set a solver up for a tiny matrix, to refuse bad options early. Returns those unused. Collective."""
    if not solver.petsc:
        return []
    size, ksp = ((2, None), (2, None)), PETSc.KSP().create(comm)
    if solver.linear == "direct":
        matrix = PETSc.Mat().createAIJ(size, comm=comm)
        matrix.assemble()
        matrix.shift(1.0)
    else:
        matrix = PETSc.Mat().createPython(size, _Identity(), comm)
        ksp.pc.setType("python")
        ksp.pc.setPythonContext(_Identity())
    ksp.setOperators(matrix)
    try:
        with prefixed(options_of(solver)) as prefix:
            ksp.setOptionsPrefix(prefix)
            ksp.setFromOptions()
            ksp.setUp()
            return [name for name in solver.petsc if not PETSc.Options().used(prefix + name)]
    except PETSc.Error as error:
        reason = str(error).splitlines()[-1].partition("] ")[2]
        if "pc_type" in solver.petsc and solver.linear != "direct":
            reason += '; PETSc\'s own preconditioners need the assembled matrix of linear = "direct"'
        raise InputError(f"PETSc refuses these options: {reason}", "solver.petsc") from None
