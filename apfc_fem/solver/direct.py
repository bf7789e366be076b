"""One Newton iteration with the assembled UFL Jacobian and MUMPS: the reference for the fast path."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from dolfinx import fem, la
from dolfinx.fem import petsc
from numpy.typing import NDArray
from petsc4py import PETSc

from apfc_fem.forms import weak
from apfc_fem.forms.system import System
from apfc_fem.mesh.space import Space
from apfc_fem.solver.krylov import check_convergence
from apfc_fem.solver.matrices import JIT_OPTIONS
from apfc_fem.solver.petsc_options import prefixed


class DirectNewton:
    """Shares no code with the fast path but the system itself. All methods are collective."""

    def __init__(self, system: System, space: Space, coupled: bool, options: Mapping[str, Any]) -> None:
        self._space, self._options = space, options
        self._u = space.function(np.zeros((space.owned, len(system.names))))
        self._rate = fem.Function(self._u.function_space)
        self._shift = fem.Constant(space.mesh, 0.0)
        parameters = [fem.Constant(space.mesh, value) for value in system.parameters]
        self._residual = fem.form(
            weak.residual(system, self._u, self._rate, parameters), jit_options=JIT_OPTIONS
        )
        jacobian = weak.jacobian(system, self._u, self._shift, parameters, coupled)
        self._jacobian = fem.form(jacobian, jit_options=JIT_OPTIONS)
        self._matrix = petsc.create_matrix(self._jacobian)
        self._x, self._b = self._matrix.createVecs()
        self._ksp = PETSc.KSP().create(space.comm)
        self._ksp.setOperators(self._matrix)

    def correction(self, u: NDArray, rate: NDArray, shift: float) -> NDArray:
        self._u.x.array[:] = self._space.halo.spread(u).ravel()
        self._rate.x.array.reshape(-1, u.shape[1])[:, : rate.shape[1]] = self._space.halo.spread(rate)
        self._shift.value = shift
        self._matrix.zeroEntries()
        petsc.assemble_matrix(self._matrix, self._jacobian)
        self._matrix.assemble()
        residual = fem.assemble_vector(self._residual)
        residual.scatter_reverse(la.InsertMode.add)
        self._b.array_w[:] = residual.array[: u.size]
        with prefixed(self._options) as prefix:  # MUMPS reads its options as it factors
            self._ksp.setOptionsPrefix(prefix)
            self._ksp.setFromOptions()
            self._ksp.solve(self._b, self._x)
        check_convergence(self._ksp)
        return -self._x.array_r.reshape(u.shape)

    @property
    def iterations(self) -> int:
        return self._ksp.getIterationNumber()

    def close(self) -> None:
        for part in (self._ksp, self._matrix, self._x, self._b):
            part.destroy()
