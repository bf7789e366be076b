"""Incomplete factors of one complex matrix for each pair of fields, all made and applied in one sweep.

Each rank factors its own rows with one layer of its neighbours', and keeps its own part of the
solution: restricted additive Schwarz. Without that layer, two ranks take twice the iterations of one.
"""

import functools
from pathlib import Path

import numpy as np
from dolfinx.common import IndexMap
from mpi4py import MPI
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.csgraph import reverse_cuthill_mckee

from apfc_fem.codegen.compiler import REGISTER, Library, aligned_zeros, initializer, source, widest_register
from apfc_fem.core.parallel import exchange, root_first
from apfc_fem.domain.mesh.halo import Ghosted
from apfc_fem.fem.assembly.matrices import Matrices, Rows

# The share by which the diagonal of real fields is raised: a few roundings of a stored factor.
RAISED = 2.0**-6


@functools.cache
def _kernel(
    amplitudes: int,
    count: int,
    block: int,
    matrices: int,
    own: bool,
    slots: str,
    stride: int,
    precision: np.dtype,
    register: int,
) -> Library:
    path = Path(__file__).with_name("ilu.c")
    sizes = {"complex": amplitudes, "count": count, "block": block, "matrices": matrices, "own": int(own)}
    layout = {"slots": slots, "stride": stride}
    return Library(source(path, precision, register=register, raised=RAISED, **layout, **sizes))


class IncompleteFactors:
    """A node has a pair of complex fields for each of the ``amplitudes``, and pairs of real ones. Collective.

    With ``block`` 2, the matrix of a pair couples the two. With ``block`` 1 it has two scalar matrices, for
    two combinations of them. ``pinned`` marks, for each owned node, which of the two complex fields are held.
    The matrices are combinations of ``shared``, and the right-hand side is ``given``. ``slots`` are its
    columns for the first fields of all pairs, and then for the second ones, with −1 for one that is missing.
    If the amplitudes have their ``own`` two matrices, those follow the first two of ``shared``.
    """

    def __init__(
        self,
        comm: MPI.Intracomm,
        matrices: Matrices,
        shared: Rows,
        given: Ghosted,
        slots: NDArray,
        amplitudes: int,
        block: int,
        fill: int,
        pinned: NDArray,
        own: bool = False,
    ) -> None:
        self._given, self._precision, count = given, given.rows.dtype, len(slots) // 2 - amplitudes
        used, itemsize = 2 * count // block, self._precision.itemsize
        register = widest_register() if used * itemsize > REGISTER else REGISTER
        with root_first(comm):
            counts = amplitudes, count, block, shared.entries.shape[1]
            kernel = _kernel(*counts, own, initializer(slots), given.rows.shape[1], self._precision, register)
        pattern, foreign = _overlapping(comm, matrices.column_map, shared)
        rows = pattern.shape[0]
        nodes = reverse_cuthill_mckee(pattern, symmetric_mode=True) if rows else np.empty(0, np.int32)
        nodes = np.ascontiguousarray(nodes, dtype=np.int32)
        pattern = _filled(_reordered(pattern, nodes), fill)
        starts, lengths = pattern.indptr.astype(np.int64), np.diff(pattern.indptr)
        diagonal = np.flatnonzero(pattern.indices == np.repeat(np.arange(rows, dtype=np.int32), lengths))
        below = np.concatenate([[0], np.cumsum(diagonal - starts[:-1])])
        # Rows are divided by their size, which keeps the determinants of blocks within the range of a float.
        extra = matrices.halo.spread(np.column_stack([matrices.mass_diagonal, pinned]))[nodes]
        sizes, pinned = extra[:, 0].astype(self._precision), extra[:, 1:].astype(np.uint8)

        longest, self._lanes = int(lengths.max(initial=0)), register // itemsize
        self._groups = -(-used // self._lanes)
        number = 2 * register * self._groups
        factors = [
            aligned_zeros((int(n), used * block**2), self._precision)
            for n in (below[-1], pattern.nnz - below[-1])
        ]
        structure = rows, starts, below, pattern.indices.astype(np.int32, copy=False), *factors
        work = aligned_zeros((max(rows, block * longest), number * block), np.uint8)
        self._factor = kernel.factor.bind(
            *structure,
            pattern.data,
            len(shared.entries),
            shared.entries,
            foreign,
            sizes,
            pinned,
            np.full(rows, -1, dtype=np.int32),
            np.empty((longest + 1, 2), dtype=np.int32),
            work,
        )
        self._solve = kernel.solve.bind(*structure, nodes, shared.count, sizes, work)

    def factor(self, mix: NDArray, into: NDArray, out_of: NDArray) -> None:
        """Matrix l is Σₖ (shared matrix k) ⊗ ``mix[k, :, :, l]``.

        A scalar one is solved for Σ ``into[f, l]`` × field f, and adds ``out_of[f, l]`` × that to field f.
        """
        self._factor(self._in_lanes(mix))
        self._bound = self._solve.bind(self._in_lanes(into), self._in_lanes(out_of), self._given.rows)

    def solve(self, out: NDArray) -> None:
        self._given.spread()
        self._bound(out)

    def _in_lanes(self, values: NDArray) -> NDArray:
        """Register by register, with real and imaginary parts apart."""
        values = values.take(np.arange(self._groups * self._lanes), axis=-1, mode="clip")
        values = values.reshape(*values.shape[:-1], self._groups, self._lanes)
        return np.stack([values.real, values.imag], axis=-2).astype(self._precision)


def _overlapping(comm: MPI.Intracomm, index: IndexMap, shared: Rows) -> tuple[sparse.csr_array, NDArray]:
    """The pattern among owned and ghost nodes, and the entries of the ghost rows.

    Its values are twice the number of each entry, counted from 1, with the ghost rows' after ours.
    """
    starts, columns = shared.starts, shared.columns
    size, entries = index.size_local + index.num_ghosts, shared.entries[:0]
    if comm.size > 1:
        by_owner = [np.flatnonzero(index.owners == rank) for rank in range(comm.size)]
        wanted = exchange(comm, [index.ghosts[which] for which in by_owner])
        asked = [rows - index.local_range[0] for rows in wanted]
        lengths = [starts[rows + 1] - starts[rows] for rows in asked]
        places = [
            np.repeat(starts[rows + 1] - n.cumsum(), n) + np.arange(n.sum())
            for rows, n in zip(asked, lengths, strict=True)
        ]
        row = np.repeat(np.concatenate(by_owner), np.concatenate(exchange(comm, lengths)))
        named = np.concatenate(exchange(comm, [index.local_to_global(columns[which]) for which in places]))
        column = index.global_to_local(named)
        kept = np.flatnonzero(column >= 0)
        kept = kept[np.argsort(row[kept], kind="stable")]
        entries = np.concatenate(exchange(comm, [shared.entries[which] for which in places]))[kept]
        ends = starts[-1] + np.bincount(row[kept], minlength=index.num_ghosts).cumsum()
        starts = np.concatenate([starts, ends])
        columns = np.concatenate([columns, column[kept]])
    numbers = np.arange(2, 2 * len(columns) + 1, 2, dtype=np.uint32)
    return sparse.csr_array((numbers, columns, starts.astype(np.int32)), shape=(size, size)), entries


def _reordered(pattern: sparse.csr_array, nodes: NDArray) -> sparse.csr_array:
    """With its rows and columns in this order. Each transposition sorts them, faster than a sort would."""
    return pattern[nodes].T.tocsr()[nodes].T.tocsr()


def _filled(pattern: sparse.csr_array, fill: int) -> sparse.csr_array:
    """With the entries that ``fill`` rounds of elimination create, each with the value 1."""
    for _ in range(fill):
        marks = pattern.astype(bool)
        created = sparse.tril(marks, -1, format="csr") @ sparse.triu(marks, 1, format="csr")
        pattern = pattern.maximum(created.astype(pattern.dtype))
    pattern.sort_indices()
    return pattern
