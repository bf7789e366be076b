"""The matrices that precondition a basis with carriers, in which each amplitude has its own."""

from pathlib import Path

import basix
import numpy as np
from dolfinx import fem, la
from numpy.typing import DTypeLike, NDArray

from apfc_fem.codegen.compiler import Library, initializer, source
from apfc_fem.domain.mesh.cells import CELL_TYPE
from apfc_fem.fem.assembly.matrices import Matrices, MatrixForms, Rows
from apfc_fem.fem.space.carriers import Basis, Carriers
from apfc_fem.fem.space.space import Space
from apfc_fem.forms.matrices import MASS


class WaveKernel:
    """What is compiled once for them. It is not collective."""

    def __init__(self, basis: Basis, degree: int, precision: DTypeLike) -> None:
        (count, dim), self.precision = basis.vectors.shape, precision
        points, weights = basix.make_quadrature(CELL_TYPE[dim], 2 * degree)
        table = basix.create_element(basix.ElementFamily.P, CELL_TYPE[dim], degree).tabulate(1, points)[
            ..., 0
        ]
        products = np.einsum("q,rqi,sqj->ijrs", weights / weights.sum(), table, table)
        tables = {
            "mass": products[..., 0, 0],
            "skew": (products[..., 0, 1:] - products[..., 1:, 0]) / 2,
            "stiffness": products[..., 1:, 1:],
            "squares": (basis.vectors**2).sum(axis=1),
            **basis.exchanges,
        }
        values = {name: initializer(each) for name, each in tables.items()}
        path = Path(__file__).with_name("kernels") / "blocks.c"
        self.assemble = Library(
            source(path, precision, dimension=dim, nodes=len(products), count=count, **values)
        ).assemble


class WaveMatrices(Matrices):
    """For the reference ``vectors``. ``kernels/blocks.c`` gives the layout of an entry. Collective."""

    def __init__(
        self, forms: MatrixForms, kernel: WaveKernel, space: Space, carriers: Carriers, vectors: NDArray
    ) -> None:
        matrix = fem.create_matrix(
            fem.create_form(forms.compiled[MASS], [space.scalar] * 2, space.mesh, {}, {}, {})
        )
        starts, columns = matrix.indptr.astype(np.int64), matrix.indices.astype(np.int32)
        entries = np.zeros((len(columns), 2 + 4 * len(carriers.basis.vectors)), kernel.precision)
        geometry = len(space.cell_nodes), space.cell_nodes, space.volumes, space.reference_maps
        waves = vectors + carriers.wavevectors, carriers.factors, carriers.steps
        kernel.assemble(*geometry, *waves, starts, columns, entries)
        own = starts[space.owned]
        if space.comm.size > 1:
            _collect(matrix, entries, own)
        super().__init__(
            space, matrix, Rows(space.owned, starts[: space.owned + 1], columns[:own], entries[:own])
        )


def _collect(matrix: la.MatrixCSR, entries: NDArray, own: int) -> None:
    """Add the entries of ghost rows, which follow our ``own``, to those of their owners."""
    data = matrix.data
    data[:own], data[own:] = 0, 1
    matrix.scatter_reverse()
    shared = np.flatnonzero(data[:own])
    for column in entries.T:
        data[shared], data[own:] = 0, column[own:]
        matrix.scatter_reverse()
        column[shared] += data[shared]
