"""The pattern of the matrices on one mesh, and the cells that add to this rank's rows."""

import functools
from pathlib import Path

import basix
import numpy as np
from dolfinx.common import IndexMap
from mpi4py import MPI
from numpy.typing import NDArray

from apfc_fem.codegen.compiler import Library, source
from apfc_fem.core.errors import Outgrown
from apfc_fem.core.parallel import exchange
from apfc_fem.domain.mesh.cells import CELL_TYPE
from apfc_fem.fem.space.space import Space

KERNELS = Path(__file__).with_name("kernels")
HEADER = KERNELS / "sparsity.h"
# MPI's tag for setting up an index map.
TAG = 1208
# With those of the ghost rows, they are counted in 32 bits.
MOST_ENTRIES = 1e9


@functools.cache
def sparsity_kernel(nodes: int) -> Library:
    return Library(source(KERNELS / "sparsity.c", nodes=nodes))


def reference_products(dimension: int, degree: int) -> NDArray:
    """The means over the reference cell of the products of two shape functions or their derivatives.

    They are indexed [test node, trial node, test derivative, trial derivative], with 0 for the value.
    """
    points, weights = basix.make_quadrature(CELL_TYPE[dimension], 2 * degree)
    table = basix.create_element(basix.ElementFamily.P, CELL_TYPE[dimension], degree).tabulate(1, points)
    return np.einsum("q,rqi,sqj->ijrs", weights / weights.sum(), table[..., 0], table[..., 0])


class Sparsity:
    """CSR rows for the owned nodes, with their columns in no order. All methods are collective.

    Each rank is sent the *ghost cells*: those of other ranks that touch a node which it owns. So it assembles
    whole rows, and no entry is exchanged.

    Attributes:
        column_map: The owned nodes, the ghosts of the space, and then the further nodes of the ghost cells.
        arguments: The first of a kernel that includes ``HEADER``.
    """

    def __init__(self, space: Space) -> None:
        self._comm, self.column_map, nodes = space.comm, space.index_map, space.cell_nodes
        if space.comm.size > 1:
            nodes = np.concatenate([nodes, self._ghost_cells(space)])
        kernel, self.count = sparsity_kernel(nodes.shape[1]), space.owned
        first, around = np.empty(space.owned + 2, np.int64), np.empty(nodes.size, np.int32)
        kernel.transpose(space.owned, nodes.size, nodes, first, around)
        marks = np.full(space.owned + self.column_map.num_ghosts, -1, np.int32)
        self.starts = np.empty(space.owned + 1, np.int64)
        room = np.empty(nodes.size * nodes.shape[1] + 1, np.int32)  # only what is written takes up memory
        kernel.couple(space.owned, nodes, first, around, marks, self.starts, room)
        if space.comm.allreduce(self.starts[-1], MPI.MAX) > MOST_ENTRIES:
            raise Outgrown(f"a rank would hold over {MOST_ENTRIES:.0e} matrix entries; use more ranks")
        self.columns = room[: self.starts[-1]].copy()
        self.arguments = space.owned, nodes, first, around, self.starts, self.columns, marks

    def with_ghost_cells(self, values: NDArray) -> NDArray:
        """From a row for each of this rank's cells."""
        if self._comm.size == 1:
            return np.ascontiguousarray(values)
        return np.concatenate([values, *exchange(self._comm, [values[cells] for cells in self._sent])])

    def _ghost_cells(self, space: Space) -> NDArray:
        """Their nodes, in the ``column_map`` that this sets."""
        comm, index, nodes = space.comm, space.index_map, space.cell_nodes
        cells, places = np.nonzero(nodes >= space.owned)
        owners = index.owners[nodes[cells, places] - space.owned]
        self._sent = [np.unique(cells[owners == rank]) for rank in range(comm.size)]
        parcels = [index.local_to_global(nodes[cells].ravel()) for cells in self._sent]
        named = np.concatenate(exchange(comm, parcels))
        further = np.unique(named[index.global_to_local(named) < 0])
        ends = np.cumsum(comm.allgather(space.owned))
        owners = np.append(index.owners, np.searchsorted(ends, further, side="right")).astype(np.int32)
        self.column_map = IndexMap(comm, space.owned, np.append(index.ghosts, further), owners, TAG)
        return self.column_map.global_to_local(named).reshape(-1, nodes.shape[1])
