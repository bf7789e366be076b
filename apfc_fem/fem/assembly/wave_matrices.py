"""The matrices that precondition a basis with carriers, in which each amplitude has its own."""

import numpy as np
from numpy.typing import DTypeLike, NDArray

from apfc_fem.codegen.compiler import Library, initializer, source
from apfc_fem.fem.assembly.matrices import Matrices
from apfc_fem.fem.assembly.sparsity import HEADER, KERNELS, Sparsity, reference_products, sparsity_kernel
from apfc_fem.fem.space.carriers import Basis, Carriers
from apfc_fem.fem.space.space import Space


class WaveKernel:
    """What is compiled once for them. It is not collective."""

    def __init__(self, basis: Basis, degree: int, precision: DTypeLike) -> None:
        (count, dim), self.precision = basis.vectors.shape, precision
        products = reference_products(dim, degree)
        tables = {
            "mass": products[..., 0, 0],
            "skew": (products[..., 0, 1:] - products[..., 1:, 0]) / 2,
            "stiffness": products[..., 1:, 1:],
            "squares": (basis.vectors**2).sum(axis=1),
            **basis.exchanges,
        }
        values = {name: initializer(each) for name, each in tables.items()}
        sizes = {"dimension": dim, "nodes": len(products), "count": count}
        self.assemble = Library(source(KERNELS / "blocks.c", precision, HEADER, **sizes, **values)).assemble
        sparsity_kernel(len(products))


class WaveMatrices(Matrices):
    """For the reference ``vectors``. ``kernels/blocks.c`` gives the layout of an entry. Collective."""

    def __init__(self, kernel: WaveKernel, space: Space, carriers: Carriers, vectors: NDArray) -> None:
        sparsity = Sparsity(space)
        entries = np.zeros((len(sparsity.columns), 2 + 4 * len(carriers.basis.vectors)), kernel.precision)
        waves = vectors + carriers.wavevectors, carriers.factors, carriers.steps
        cells = map(sparsity.with_ghost_cells, (space.volumes, space.reference_maps, *waves))
        kernel.assemble(*sparsity.arguments, *cells, entries)
        super().__init__(sparsity, entries)
