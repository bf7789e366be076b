"""The scalar matrices that all fields share, assembled once for each mesh."""

import functools

import basix.ufl
import numpy as np
import ufl
from dolfinx import fem, la
from mpi4py import MPI
from numpy.typing import NDArray

from apfc_fem.forms.matrices import MASS, scalar_forms
from apfc_fem.forms.system import System
from apfc_fem.mesh.cells import CELL_TYPE
from apfc_fem.mesh.halo import Halo
from apfc_fem.mesh.space import Space
from apfc_fem.parallel import root_first, together
from apfc_fem.solver.kernels.compiler import Library, source

# Seconds to wait for another process that is compiling the same form.
JIT_OPTIONS = {"timeout": 120}


@functools.cache
def _sparse_kernel(matrices: int, fields: int) -> Library:
    return Library(source("sparse.c", matrices=matrices, fields=fields))


class MatrixForms:
    """The compiled scalar forms, which serve every mesh of a run. Collective."""

    def __init__(self, comm: MPI.Intracomm, dimension: int, degree: int, system: System) -> None:
        cell = CELL_TYPE[dimension]
        geometry = ufl.Mesh(basix.ufl.element("Lagrange", cell, 1, shape=(dimension,)))
        space = ufl.FunctionSpace(geometry, basix.ufl.element("Lagrange", cell, degree))
        self.media = {ufl.Coefficient(space): medium for medium in system.media}
        forms = scalar_forms(space, list(self.media))
        self.compiled = [fem.compile_form(comm, form, jit_options=JIT_OPTIONS) for form in forms]
        with root_first(comm):
            _sparse_kernel(len(forms), len(system.names))
            _sparse_kernel(1, system.evolving)
            _sparse_kernel(1, len(system.names) - system.evolving)


class SharedMatrices:
    """This rank's rows of the scalar matrices, in one CSR pattern.

    ``entries`` has a column for each matrix. The pattern's columns are the owned nodes, the ghosts
    of the space, and then the further ghosts that other ranks' cells bring; ``halo`` serves them all.
    ``media`` are those of the system, interpolated.
    """

    def __init__(self, forms: MatrixForms, space: Space) -> None:
        self.media = [fem.Function(space.plain) for _ in forms.media]
        for function, medium in zip(self.media, forms.media.values(), strict=True):
            with together(space.comm):
                values = medium(space.points.T)
            function.x.array[:] = space.unfold(values[:, None])[:, 0]
        media = dict(zip(forms.media, self.media, strict=True))
        bound = [
            fem.create_form(
                form,
                [space.scalar] * 2,
                space.mesh,
                {},
                {w: media[w] for w in form.ufl_form.coefficients()},
                {},
            )
            for form in forms.compiled
        ]
        matrix: la.MatrixCSR = fem.create_matrix(bound[0])
        self.starts = matrix.indptr[: space.owned + 1].astype(np.int64)
        count = self.starts[-1]
        self.columns = matrix.indices[:count].astype(np.int32)
        self.entries = np.empty((count, len(bound)))
        for k, form in enumerate(bound):
            matrix.set_value(0.0)
            fem.assemble_matrix(matrix, form)
            matrix.scatter_reverse()
            self.entries[:, k] = matrix.data[:count]
        self.column_map = matrix.index_map(1)
        ghosts = space.index_map.ghosts
        if not np.array_equal(self.column_map.ghosts[: len(ghosts)], ghosts):
            raise NotImplementedError("this DOLFINx orders a matrix's ghost columns in an unknown way")
        self.halo = Halo(self.column_map)
        self._mass = np.ascontiguousarray(self.entries[:, MASS : MASS + 1])

    def rows(self) -> NDArray:
        """The row of each entry."""
        return np.repeat(np.arange(len(self.starts) - 1), np.diff(self.starts))

    def mass_diagonal(self) -> NDArray:
        return self._mass[self.columns == self.rows(), 0]

    def apply(self, couplings: NDArray, x: NDArray) -> NDArray:
        """Σₖ (matrix k) ⊗ ``couplings[k]`` times ``x``. Both have ghost rows; the result's are zero."""
        return self._apply(self.entries, couplings, x)

    def mass_times(self, owned: NDArray) -> NDArray:
        """The mass matrix times each column. Collective."""
        return self._apply(self._mass, np.eye(owned.shape[1])[None], self.halo.spread(owned))[: len(owned)]

    def _apply(self, entries: NDArray, couplings: NDArray, x: NDArray) -> NDArray:
        rows, width = len(self.starts) - 1, x.shape[1]
        matrix, to, field = np.nonzero(couplings)
        terms = (matrix * width + field).astype(np.int32), to.astype(np.int32), couplings[matrix, to, field]
        y = np.empty_like(x)
        y[rows:] = 0
        _sparse_kernel(entries.shape[1], width).apply(
            rows, self.starts, self.columns, entries, len(to), *terms, x, y
        )
        return y
