"""PETSc's options: our defaults, the user's changes to them, and a trial of both."""

import itertools
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, Self

from mpi4py import MPI
from petsc4py import PETSc

from apfc_fem.errors import InputError
from apfc_fem.solver.options import SolverOptions

# The correction is itself of the size of the step's error, so three digits of it are plenty.
# Preconditioning on the left measures the residual in units of the fields, whatever the cell size.
GMRES = {"ksp_type": "gmres", "ksp_rtol": 1e-3, "ksp_gmres_restart": 50, "ksp_max_it": 500}
MUMPS = {"ksp_type": "preonly", "pc_type": "lu", "pc_factor_mat_solver_type": "mumps"}
# Options that start with this go to the preconditioner of each amplitude's block.
BLOCK = "block_"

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


@dataclass(frozen=True)
class PetscOptions:
    """The options of the linear solver, and of the preconditioner of each block."""

    outer: dict[str, Any]
    block: dict[str, Any]

    @classmethod
    def of(cls, solver: SolverOptions, dimension: int, ranks: int) -> Self:
        if solver.linear == "direct":
            return cls(MUMPS | solver.petsc, {})
        block = {
            # Without Schwarz's layer of overlap, two ranks take twice the iterations of one.
            "pc_type": "asm" if ranks > 1 else "bjacobi",
            "sub_pc_type": "ilu",
            "sub_pc_factor_levels": 1 if dimension == 2 else 0,  # in 3D, fill costs more than it saves
            "sub_pc_factor_mat_ordering_type": "rcm",  # less fill and fewer iterations than DOLFINx's order
        }
        outer = dict(GMRES)
        for name, value in solver.petsc.items():
            (block if name.startswith(BLOCK) else outer)[name.removeprefix(BLOCK)] = value
        return cls(outer, block)


class _Identity:
    def apply(self, _: Any, x: PETSc.Vec, y: PETSc.Vec) -> None:
        x.copy(y)

    mult = apply


def try_options(comm: MPI.Intracomm, solver: SolverOptions, dimension: int) -> list[str]:
    """Set solvers up for a tiny matrix, to refuse bad options early. Returns those unused. Collective."""
    if not solver.petsc:
        return []
    options, direct = PetscOptions.of(solver, dimension, comm.size), solver.linear == "direct"
    size = ((2, None), (2, None))
    assembled = (PETSc.Mat().createAIJ if direct else PETSc.Mat().createBAIJ)(size, 2, comm=comm)
    assembled.assemble()
    assembled.shift(1.0)
    ksp, block = PETSc.KSP().create(comm), PETSc.PC().create(comm)
    ksp.setOperators(assembled if direct else PETSc.Mat().createPython(size, _Identity(), comm))
    if not direct:
        ksp.pc.setType("python")
        ksp.pc.setPythonContext(_Identity())
    block.setOperators(assembled)
    unused = []
    try:
        for part, given, label in [(ksp, options.outer, "")] + [(block, options.block, BLOCK)] * (not direct):
            with prefixed(given) as prefix:
                part.setOptionsPrefix(prefix)
                part.setFromOptions()
                part.setUp()
                if part is block:
                    block.setUpOnBlocks()
                    block.applyTranspose(*assembled.createVecs())
                unused += [label + name for name in given if not PETSc.Options().used(prefix + name)]
    except PETSc.Error as error:
        reason = str(error).splitlines()[-1].partition("] ")[2]
        if "pc_type" in solver.petsc and not direct:
            reason += f'; the matrix is not assembled, so use {BLOCK}pc_type, or linear = "direct"'
        raise InputError(f"PETSc refuses these options: {reason}", "solver.petsc") from None
    return [name for name in unused if name in solver.petsc]
