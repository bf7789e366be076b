"""PETSc's options: our defaults, the user's changes to them, and a trial of both."""

import itertools
import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

from mpi4py import MPI
from petsc4py import PETSc
from scipy import sparse

from apfc_fem.core.errors import InputError
from apfc_fem.fem.linear.splits import Split, set_splits, splits_of
from apfc_fem.forms.problem import Problem
from apfc_fem.timestep.solver_options import SolverOptions

# The correction is itself of the size of the step's error, so three digits of it are plenty.
# Preconditioning on the left measures the residual in units of the fields, whatever the cell size.
RTOL, RESTART, MOST_ITERATIONS = 1e-3, 50, 500
GMRES = {"ksp_type": "gmres", "ksp_rtol": RTOL, "ksp_gmres_restart": RESTART, "ksp_max_it": MOST_ITERATIONS}
MUMPS = {"ksp_type": "preonly", "pc_type": "lu", "pc_factor_mat_solver_type": "mumps"}
# The splits may have Krylov methods of their own. FGMRES measures the true residual, in which the short
# waves outweigh the long ones, so it must fall further.
FGMRES = {"ksp_type": "fgmres", "ksp_rtol": 1e-6, "ksp_gmres_restart": 100, "ksp_max_it": MOST_ITERATIONS}
SCHUR = {
    "pc_fieldsplit_type": "schur",
    "pc_fieldsplit_schur_fact_type": "full",
    "pc_fieldsplit_schur_precondition": "selfp",
}
# On each rank. They are enough for multigrid to have several levels, and so to read their options.
TRIAL_NODES = 1000

_serial = itertools.count()


@contextmanager
def prefixed(options: Mapping[str, Any], prefix: str | None = None) -> Iterator[str]:
    """Put ``options`` into PETSc's database for the block. Yields the prefix, by default a fresh one."""
    prefix = prefix or f"apfc{next(_serial)}_"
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


def fieldsplit_options(splits: Sequence[Split], fill: int) -> dict[str, Any]:
    """The defaults of ``linear = "petsc"``. All amplitudes share theirs."""

    def under(split: Split, options: Mapping[str, Any]) -> dict[str, Any]:
        prefix = f"fieldsplit_{re.sub(r'_[0-9]+$', '', split.name).lower()}_"
        return {prefix + name: value for name, value in {"ksp_type": "preonly", **options}.items()}

    def block(parts: Sequence[Split]) -> dict[str, Any]:
        if not parts:
            return factors | {"pc_type": "asm"}
        auxiliary, own = parts
        inner = under(auxiliary, {"pc_type": "jacobi"}) | under(own, block(()))
        return factors | {"pc_type": "fieldsplit"} | SCHUR | inner

    factors: dict[str, Any] = {"sub_pc_factor_levels": fill}
    if len(splits) == 1:
        return FGMRES | block(splits[0].parts)
    options = FGMRES | factors | {"pc_type": "fieldsplit", "pc_fieldsplit_type": "additive"}
    for split in splits:
        options |= under(split, block(split.parts))
    return options


class _Identity:
    def apply(self, _: Any, x: PETSc.Vec, y: PETSc.Vec) -> None:
        x.copy(y)

    mult = apply


def _trial_matrix(comm: MPI.Intracomm, fields: int) -> PETSc.Mat:
    """Of a chain of nodes on each rank. All its blocks and Schur complements are positive definite."""
    chain = sparse.diags_array([-1.0, 2.001, -1.0], offsets=[-1, 0, 1], shape=(TRIAL_NODES, TRIAL_NODES))
    own = sparse.kron(chain, sparse.eye_array(fields), format="csr")
    size = (own.shape[0], comm.size * own.shape[0])
    csr = own.indptr.astype(PETSc.IntType), own.indices.astype(PETSc.IntType) + comm.rank * size[0], own.data
    return PETSc.Mat().createAIJ((size, size), fields, csr=csr, comm=comm)


def try_options(comm: MPI.Intracomm, solver: SolverOptions, problem: Problem) -> list[str]:
    """Set a solver up for a small matrix, to refuse bad options early. Returns those unused. Collective."""
    if not solver.petsc:
        return []
    ksp, options, splits = PETSc.KSP().create(comm), options_of(solver), splits_of(problem)
    if solver.linear == "iterative":
        matrix = PETSc.Mat().createPython(((2, None), (2, None)), _Identity(), comm)
        ksp.pc.setType("python")
        ksp.pc.setPythonContext(_Identity())
    else:
        matrix = _trial_matrix(comm, len(problem.names))
    if solver.linear == "petsc":
        options = fieldsplit_options(splits, 0) | solver.petsc
    ksp.setOperators(matrix)
    x, b = matrix.createVecs()
    try:
        with prefixed(options) as prefix:
            ksp.setOptionsPrefix(prefix)
            if solver.linear == "petsc":
                set_splits(ksp, splits, range(comm.rank * TRIAL_NODES, (comm.rank + 1) * TRIAL_NODES))
            ksp.setFromOptions()
            ksp.setUp()
            b.set(1.0)
            ksp.pc.apply(b, x)  # only now do the innermost solvers read their options
            return [name for name in solver.petsc if not PETSc.Options().used(prefix + name)]
    except PETSc.Error as error:
        reason = str(error).splitlines()[-1].partition("] ")[2]
        if "pc_type" in solver.petsc and solver.linear == "iterative":
            reason += '; PETSc\'s own preconditioners need the assembled matrix of linear = "petsc"'
        raise InputError(f"PETSc refuses these options: {reason}", "solver.petsc") from None
    finally:
        for part in (ksp, matrix, x, b):
            part.destroy()
