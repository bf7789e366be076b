"""The scalar matrices that all fields share, assembled once for each mesh."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import basix.ufl
import numpy as np
import ufl
from dolfinx import fem, la
from mpi4py import MPI
from numpy.typing import DTypeLike, NDArray

from apfc_fem.core.parallel import root_first, together
from apfc_fem.domain.mesh.cells import CELL_TYPE
from apfc_fem.domain.mesh.halo import Halo
from apfc_fem.fem.assembly.jit import precompiled
from apfc_fem.fem.assembly.kernels.sparse import SparseKernel
from apfc_fem.fem.space.space import Space
from apfc_fem.forms.matrices import MASS, STIFFNESS, coupled_pairs, scalar_forms
from apfc_fem.forms.problem import Problem

# Entries of a boundary integral below this share of its largest are round-off.
ROUND_OFF = 1e-14


class MatrixForms:
    """The compiled scalar forms, which serve every mesh of a run. Collective."""

    def __init__(self, comm: MPI.Intracomm, dimension: int, degree: int, problem: Problem) -> None:
        cell = CELL_TYPE[dimension]
        geometry = ufl.Mesh(basix.ufl.element("Lagrange", cell, 1, shape=(dimension,)))
        space = ufl.FunctionSpace(geometry, basix.ufl.element("Lagrange", cell, degree))
        self.coefficient_fields = {ufl.Coefficient(space): each for each in problem.coefficient_fields}
        forms = scalar_forms(problem, space, list(self.coefficient_fields))
        self.compiled = [fem.compile_form(comm, form, jit_options=precompiled(comm, form)) for form in forms]
        with root_first(comm):
            self.mass = {
                width: SparseKernel(np.eye(width, dtype=bool)[None], float)
                for width in (problem.evolving, len(problem.names[problem.auxiliary]))
                if width
            }


class Rows(NamedTuple):
    """Matrices in one CSR pattern. ``entries`` has a column for each."""

    count: int  # type: ignore[assignment]
    starts: NDArray
    columns: NDArray
    entries: NDArray

    def of_entries(self) -> NDArray:
        """The row of each entry."""
        return np.repeat(np.arange(self.count, dtype=np.int32), np.diff(self.starts))


class Matrices:
    """This rank's rows of integrals over cells, ``inner``, in the pattern of a DOLFINx ``matrix``.

    The first two are the mass and the stiffness. The columns are the owned nodes, the ghosts of the space,
    and then the further ghosts that other ranks' cells bring; ``halo`` serves them all.
    """

    def __init__(self, space: Space, matrix: la.MatrixCSR, inner: Rows) -> None:
        self.inner, self.column_map, ghosts = inner, matrix.index_map(1), space.index_map.ghosts
        if not np.array_equal(self.column_map.ghosts[: len(ghosts)], ghosts):
            raise NotImplementedError("this DOLFINx orders a matrix's ghost columns in an unknown way")
        self.halo = Halo(self.column_map)
        diagonal = inner.entries[inner.columns == inner.of_entries()]
        self.mass_diagonal, self.stiffness_diagonal = diagonal.T[[MASS, STIFFNESS]].astype(float)


class SharedMatrices(Matrices):
    """The scalar matrices.

    Attributes:
        outer: The integrals over the boundary. They have only the rows ``outer_rows``.
        coefficient_fields: Those of the problem, interpolated.
    """

    def __init__(self, forms: MatrixForms, space: Space) -> None:
        self.coefficient_fields = [fem.Function(space.plain) for _ in forms.coefficient_fields]
        for function, coefficient_field in zip(
            self.coefficient_fields, forms.coefficient_fields.values(), strict=True
        ):
            with together(space.comm):
                values = coefficient_field(space.points.T)
            function.x.array[:] = space.unfold(values[:, None])[:, 0]
        coefficient_fields = dict(zip(forms.coefficient_fields, self.coefficient_fields, strict=True))
        dim = space.dimension
        if space.walled:
            space.mesh.topology.create_connectivity(dim - 1, dim)
        bound = []
        for form in forms.compiled[: None if space.walled else -dim]:
            used = {w: coefficient_fields[w] for w in form.ufl_form.coefficients()}
            bound.append(fem.create_form(form, [space.scalar] * 2, space.mesh, {}, used, {}))
        matrix: la.MatrixCSR = fem.create_matrix(bound[0])
        starts, inner = matrix.indptr[: space.owned + 1].astype(np.int64), len(forms.compiled) - dim
        columns = matrix.indices[: starts[-1]].astype(np.int32)
        entries = _assembled(matrix, bound[:inner], len(columns))
        super().__init__(space, matrix, Rows(space.owned, starts, columns, entries))
        entries = _assembled(matrix, bound[inner:], len(columns)) if space.walled else np.empty((0, dim))
        sizes = np.abs(entries) @ np.ones(dim)
        kept = np.flatnonzero(sizes > ROUND_OFF * sizes.max(initial=0.0))
        rows, firsts = np.unique(np.searchsorted(starts, kept, side="right") - 1, return_index=True)
        self.outer_rows = rows.astype(np.int32)
        self.outer = Rows(len(rows), np.append(firsts, len(kept)), columns[kept], entries[kept])
        self._mass = self.inner._replace(entries=self.inner.entries[:, MASS].copy())
        self._mass_kernels = forms.mass

    def mass_times(self, owned: NDArray, factors: NDArray | float = 1.0) -> NDArray:
        """The mass matrix times each column, and times its factor. Collective."""
        kernel, result = self._mass_kernels[owned.shape[1]], np.empty(owned.shape)
        diagonal = kernel.factors(factors * np.eye(owned.shape[1]))
        kernel.apply(*self._mass, diagonal, self.halo.spread(owned), result)
        return result


def _assembled(matrix: la.MatrixCSR, forms: Sequence[fem.Form], count: int) -> NDArray:
    entries = np.empty((count, len(forms)))
    for k, form in enumerate(forms):
        matrix.set_value(0.0)
        fem.assemble_matrix(matrix, form)
        matrix.scatter_reverse()
        entries[:, k] = matrix.data[:count]
    return entries


class LinearKernels:
    """What is compiled once for the linear part of a problem. It is not collective."""

    def __init__(self, problem: Problem, dimension: int, precision: DTypeLike) -> None:
        pairs, self.precision = coupled_pairs(problem, dimension), precision
        self.inner, self.outer = (SparseKernel(part, precision) for part in np.split(pairs, [-dimension]))


class LinearPart:
    """Σₖ (matrix k) ⊗ (coupling k) on one mesh, in the precision of the kernels. It is not collective."""

    def __init__(self, matrices: SharedMatrices, kernels: LinearKernels) -> None:
        self._kernels, self._outer_rows = (kernels.inner, kernels.outer), matrices.outer_rows
        self.inner, self._outer = (
            rows._replace(entries=rows.entries.astype(kernels.precision, copy=False))
            for rows in (matrices.inner, matrices.outer)
        )
        self._factors = [kernel.empty() for kernel in self._kernels]

    def couple(self, couplings: NDArray) -> None:
        parts = np.split(couplings, [self.inner.entries.shape[1]])
        for factors, kernel, part in zip(self._factors, self._kernels, parts, strict=True):
            factors[:] = kernel.factors(part)

    def bind(self, x: NDArray, y: NDArray) -> Callable[[], None]:
        """A function that sets ``y`` to the product with ``x``, and its ghost rows to zero."""
        inner = self._kernels[0].apply.bind(*self.inner, self._factors[0], x, y)
        outer = self._kernels[1].add.bind(*self._outer, self._outer_rows, self._factors[1], x, y)
        ghosts = y[self.inner.count :]

        def multiply() -> None:
            inner()
            outer()
            ghosts.fill(0)

        return multiply
