"""A form that is assembled on each mesh, with one of PETSc's preconditioners."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import ufl
from dolfinx import fem
from dolfinx.fem import petsc
from numpy.typing import NDArray
from petsc4py import PETSc

from apfc_fem.fem.linear.petsc_options import prefixed


class Assembled:
    """``pinned`` marks the owned nodes on which the unknown is 0. All methods are collective."""

    def __init__(
        self,
        compiled: Any,
        space: fem.FunctionSpace,
        given: Mapping[ufl.core.expr.Expr, Any],
        pinned: NDArray,
        options: Mapping[str, Any],
    ) -> None:
        form = compiled.ufl_form
        functions = {key: given[key] for key in form.coefficients()}
        constants = {key: given[key] for key in form.constants()}
        self._form = fem.create_form(compiled, [space] * 2, space.mesh, {}, functions, constants)
        self.matrix, self._options = petsc.create_matrix(self._form), options
        self._x, self._b = self.matrix.createVecs()
        self._pinned = np.flatnonzero(np.repeat(pinned, space.dofmap.bs)).astype(PETSc.IntType)
        self._pc = PETSc.PC().create(self.matrix.comm)
        self._pc.setOperators(self.matrix)
        self._new = True

    def refresh(self) -> None:
        """Assemble it with the present values."""
        self.matrix.zeroEntries()
        petsc.assemble_matrix(self.matrix, self._form)
        self.matrix.assemble()
        self.matrix.zeroRowsColumns(self._pinned + self.matrix.owner_range[0])
        with prefixed(self._options) as prefix:
            if self._new:
                self._pc.setOptionsPrefix(prefix)
                self._pc.setFromOptions()
            self._pc.setUp()
            self._pc.setUpOnBlocks()
        self._new = False

    def solve(self, b: NDArray) -> NDArray:
        """Roughly. The result lies in a buffer that the next call reuses."""
        given = self._b.array_w
        given[:] = b.ravel()
        given[self._pinned] = 0
        self._pc.apply(self._b, self._x)
        return self._x.array_r.reshape(b.shape)

    def close(self) -> None:
        for part in (self._pc, self.matrix, self._x, self._b):
            part.destroy()
