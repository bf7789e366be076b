"""The scalar matrices that all fields share, assembled once for each mesh."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import basix
import numpy as np
from dolfinx import fem
from mpi4py import MPI
from numpy.typing import DTypeLike, NDArray

from apfc_fem.codegen.compiler import Library, initializer, source
from apfc_fem.core.parallel import root_first, together
from apfc_fem.domain.mesh.cells import CELL_TYPE
from apfc_fem.domain.mesh.halo import Halo
from apfc_fem.fem.assembly.kernels.arguments import quadrature
from apfc_fem.fem.assembly.kernels.sparse import SparseKernel
from apfc_fem.fem.assembly.sparsity import HEADER, KERNELS, Sparsity, reference_products, sparsity_kernel
from apfc_fem.fem.space.space import Space
from apfc_fem.forms.matrices import MASS, STIFFNESS, ScalarForm, coupled_pairs, scalar_forms
from apfc_fem.forms.problem import Problem

# The cells' shares of a boundary integral cancel off the boundary, to less than this part of their size.
ROUND_OFF = 1e-12


class MatrixForms:
    """The compiled scalar forms, which serve every mesh of a run. Collective."""

    def __init__(self, comm: MPI.Intracomm, dimension: int, degree: int, problem: Problem) -> None:
        self.coefficient_fields, forms = problem.coefficient_fields, scalar_forms(problem)
        with root_first(comm):
            self.inner, self.outer = (
                _compiled(part, dimension, degree) for part in (forms[:-dimension], forms[-dimension:])
            )
            self.inner_count = len(forms) - dimension
            self.mass = {
                width: SparseKernel(np.eye(width, dtype=bool)[None], float)
                for width in (problem.evolving, len(problem.names[problem.auxiliary]))
                if width
            }


def _compiled(forms: Sequence[ScalarForm], dimension: int, degree: int) -> Library:
    points, weights = quadrature(dimension, degree)
    element = basix.create_element(basix.ElementFamily.P, CELL_TYPE[dimension], degree)
    shapes = element.tabulate(0, points)[0, :, :, 0]
    tables = {
        "form": np.array([form.factors for form in forms]),
        "weighted": np.array([form.weight for form in forms]),
        "product": reference_products(dimension, degree).transpose(0, 2, 3, 1),
        "triple": np.einsum("q,qi,qn,qj->inj", weights, shapes, shapes, shapes),
    }
    sizes = {"nodes": element.dim, "forms": len(forms), "weights": tables["weighted"].max() + 1}
    values = {name: initializer(table) for name, table in tables.items()}
    sparsity_kernel(element.dim)
    return Library(source(KERNELS / "matrices.c", float, HEADER, dimension=dimension, **sizes, **values))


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
    """This rank's rows of integrals over cells, ``inner``. The first two are the mass and the stiffness.

    ``halo`` serves all columns of the ``sparsity``.
    """

    def __init__(self, sparsity: Sparsity, entries: NDArray) -> None:
        self.inner = inner = Rows(sparsity.count, sparsity.starts, sparsity.columns, entries)
        self.column_map, self.halo = sparsity.column_map, Halo(sparsity.column_map)
        diagonal = entries[np.flatnonzero(inner.columns == inner.of_entries())]
        self.mass_diagonal, self.stiffness_diagonal = diagonal.T[[MASS, STIFFNESS]].astype(float)


class SharedMatrices(Matrices):
    """The scalar matrices.

    Attributes:
        outer: The integrals over the boundary. They have only the rows ``outer_rows``.
        coefficient_fields: Those of the problem, interpolated.
    """

    def __init__(self, forms: MatrixForms, space: Space) -> None:
        self.coefficient_fields = [fem.Function(space.plain) for _ in forms.coefficient_fields]
        weights = np.empty((*space.cell_nodes.shape, len(forms.coefficient_fields)))
        for k, coefficient_field in enumerate(forms.coefficient_fields):
            with together(space.comm):
                values = coefficient_field(space.points.T)
            self.coefficient_fields[k].x.array[:] = plain = space.unfold(values[:, None])[:, 0]
            weights[..., k] = plain[space.plain.dofmap.list]
        sparsity = Sparsity(space)
        cells = map(sparsity.with_ghost_cells, (space.volumes, space.reference_maps, weights))
        arguments, count = (*sparsity.arguments, *cells), len(sparsity.columns)
        entries = np.empty((count, forms.inner_count))
        forms.inner.assemble(*arguments, entries, 0, 0, 0)
        super().__init__(sparsity, entries)
        starts = np.zeros(space.owned + 1, np.int64)
        columns, entries = np.empty(count, np.int32), np.empty((count, space.dimension))
        if space.walled:
            least = ROUND_OFF * np.sqrt(self.mass_diagonal * self.stiffness_diagonal)
            forms.outer.assemble(*arguments, entries, least, starts, columns)
        self.outer_rows = rows = np.flatnonzero(np.diff(starts)).astype(np.int32)
        kept = columns[: starts[-1]].copy(), entries[: starts[-1]].copy()
        self.outer = Rows(len(rows), np.append(starts[rows], starts[-1]), *kept)
        self._mass = self.inner._replace(entries=self.inner.entries[:, MASS].copy())
        self._mass_kernels = forms.mass

    def mass_times(self, owned: NDArray, factors: NDArray | float = 1.0) -> NDArray:
        """The mass matrix times each column, and times its factor. Collective."""
        kernel, result = self._mass_kernels[owned.shape[1]], np.empty(owned.shape)
        diagonal = kernel.factors(factors * np.eye(owned.shape[1]))
        kernel.apply(*self._mass, diagonal, self.halo.spread(owned), result)
        return result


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
