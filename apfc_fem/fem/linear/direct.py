"""One Newton iteration with the assembled UFL Jacobian and MUMPS: the reference for the fast path."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from dolfinx import fem, la
from dolfinx.fem import petsc
from mpi4py import MPI
from numpy.typing import NDArray
from petsc4py import PETSc

from apfc_fem.fem.assembly.jit import precompiled
from apfc_fem.fem.assembly.operator import Operator
from apfc_fem.fem.linear.krylov import SolveFailed, check_convergence
from apfc_fem.fem.linear.petsc_options import prefixed
from apfc_fem.forms import weak
from apfc_fem.forms.problem import Problem


class _Thinned:
    """A matrix less the stored zeros between groups of fields, which are far cheaper to factor apart."""

    def __init__(self, system: Problem) -> None:
        self._joined = np.zeros((len(system.names),) * 2, bool)
        for group in system.groups:
            self._joined[np.ix_(group, group)] = True
        self._matrix: PETSc.Mat | None = None

    def of(self, full: PETSc.Mat) -> PETSc.Mat:
        """The same object while the pattern stays, so that its analysis is kept."""
        starts, columns, values = full.getValuesCSR()
        size = len(self._joined)
        pairs = np.repeat(np.arange(len(starts) - 1) % size, np.diff(starts)), columns % size
        if full.comm.tompi4py().allreduce(bool(values[~self._joined[pairs]].any()), MPI.LOR):
            self._joined[pairs[0][values != 0], pairs[1][values != 0]] = True
            full.comm.tompi4py().Allreduce(MPI.IN_PLACE, self._joined, MPI.LOR)
            self.close()
        kept = np.flatnonzero(self._joined[pairs])
        csr = np.searchsorted(kept, starts).astype(PETSc.IntType), columns[kept], values[kept]
        if self._matrix is None:
            self._matrix = PETSc.Mat().createAIJ(full.getSizes(), csr=csr, comm=full.comm)
        else:
            self._matrix.setValuesCSR(*csr)
            self._matrix.assemble()
        return self._matrix

    def close(self) -> None:
        if self._matrix is not None:
            self._matrix.destroy()
            self._matrix = None


class DirectNewton:
    """It takes the loads and the pinned values from ``operator``, and none of its arithmetic. Collective."""

    def __init__(self, operator: Operator, coupled: bool, options: Mapping[str, Any]) -> None:
        system, space = operator.system, operator.space
        self._operator, self._space, self._options = operator, space, options
        self._u = fem.Function(space.blocked(len(system.names)))
        self._rate = fem.Function(self._u.function_space)
        self._shift = fem.Constant(space.mesh, 0.0)
        parameters = [fem.Constant(space.mesh, value) for value in system.parameters]
        coefficients = fem.Constant(space.mesh, operator.coefficients.copy())
        self._constants = weak.Constants(parameters, coefficients, operator.matrices.media)
        residual = weak.residual(system, self._u, self._rate, self._constants)
        jacobian = weak.jacobian(system, self._u, self._rate, self._shift, self._constants, coupled)
        self._residual, self._jacobian = (
            fem.form(form, jit_options=precompiled(space.comm, form)) for form in (residual, jacobian)
        )
        self._matrix = petsc.create_matrix(self._jacobian)
        self._x, self._b = self._matrix.createVecs()
        self._ksp = PETSc.KSP().create(space.comm)
        self._thinned = None if coupled else _Thinned(system)

    def correction(self, u: NDArray, rate: NDArray, shift: float, rough: bool = False) -> NDArray:
        self._u.x.array[:] = self._space.halo.spread(u).ravel()
        self._rate.x.array.reshape(-1, u.shape[1])[:, : rate.shape[1]] = self._space.halo.spread(rate)
        self._shift.value = shift
        self._constants.coefficients.value = self._operator.coefficients
        self._matrix.zeroEntries()
        petsc.assemble_matrix(self._matrix, self._jacobian)
        self._matrix.assemble()
        residual = fem.assemble_vector(self._residual)
        residual.scatter_reverse(la.InsertMode.add)
        rows, pinned, load = residual.array[: u.size], self._operator.pinned, self._operator.load
        rows += 0 if load is None else load.ravel()
        rows -= 0 if self._operator.source is None else self._operator.source.ravel()
        rows[pinned] = 0
        self._b.array_w[:] = rows
        self._matrix.zeroRowsColumns((pinned + self._matrix.owner_range[0]).astype(PETSc.IntType))
        self._ksp.setOperators(self._thinned.of(self._matrix) if self._thinned else self._matrix)
        with prefixed(self._options) as prefix:  # MUMPS reads its options as it factors
            self._ksp.setOptionsPrefix(prefix)
            self._ksp.setFromOptions()
            self._ksp.solve(self._b, self._x)
        try:
            check_convergence(self._ksp)
        except SolveFailed:
            self._ksp.reset()  # else a failed factorisation fails every retry too
            raise
        return -self._x.array_r.reshape(u.shape)

    @property
    def iterations(self) -> int:
        return self._ksp.getIterationNumber()

    def close(self) -> None:
        for part in (self._ksp, self._matrix, self._x, self._b):
            part.destroy()
        if self._thinned:
            self._thinned.close()
