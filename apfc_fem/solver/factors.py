"""Incomplete factors of one complex matrix for each amplitude, all made and applied in one sweep.

Each rank factors its own rows with one layer of its neighbours', and keeps its own part of the
solution: restricted additive Schwarz. Without that layer, two ranks take twice the iterations of one.
"""

import functools

import numpy as np
from mpi4py import MPI
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.csgraph import reverse_cuthill_mckee

from apfc_fem.parallel import exchange, root_first
from apfc_fem.solver.kernels.compiler import Library, source
from apfc_fem.solver.matrices import SharedMatrices

CACHE_LINE = 64


@functools.cache
def _kernel(lanes: int, used: int, block: int, matrices: int) -> Library:
    return Library(source("ilu.c", lanes=lanes, used=used, block=block, matrices=matrices))


def _aligned(count: int, dtype: type) -> NDArray:
    """An empty array that starts on a cache line, so that no register's worth straddles two."""
    size = np.dtype(dtype).itemsize
    spare: NDArray = np.empty(count + CACHE_LINE // size, dtype)
    return spare[-spare.ctypes.data % CACHE_LINE // size :][:count]


class IncompleteFactors:
    """Each of ``count`` amplitudes has two complex unknowns a node. All methods are collective.

    With ``block`` 2, its matrix couples the two. With ``block`` 1 it is scalar, and the second unknown
    is solved for with its adjoint. ``pinned`` marks, for each owned node, which of the two are held.
    """

    def __init__(
        self,
        comm: MPI.Intracomm,
        matrices: SharedMatrices,
        count: int,
        block: int,
        fill: int,
        pinned: NDArray,
    ) -> None:
        self._matrices, self._block, self._lanes = matrices, block, 2 ** (count - 1).bit_length()
        with root_first(comm):
            self._kernel = _kernel(self._lanes, count, block, matrices.entries.shape[1])
        pattern, self._ghost_entries = _overlapping(comm, matrices)
        rows = pattern.shape[0]
        self._nodes = reverse_cuthill_mckee(pattern, symmetric_mode=True) if rows else np.empty(0, np.int32)
        self._nodes = np.ascontiguousarray(self._nodes, dtype=np.int32)
        pattern = _filled(pattern[self._nodes][:, self._nodes], fill)
        self._sources = (pattern.data // 2 - 1).astype(np.int64)
        self._pinned = matrices.halo.spread(pinned.astype(float))[self._nodes].astype(np.uint8)
        starts, lengths = pattern.indptr.astype(np.int64), np.diff(pattern.indptr)
        left = pattern.indices < np.repeat(np.arange(rows, dtype=np.int32), lengths)
        below = np.concatenate([[0], np.cumsum(left)])[starts]
        width = 2 * self._lanes * block**2
        factors = [_aligned(width * int(size), np.float32) for size in (below[-1], pattern.nnz - below[-1])]
        self._pattern = rows, starts, below, pattern.indices.astype(np.int32), *factors
        self._work = _aligned(max(4 * self._lanes * rows, width * int(lengths.max(initial=0))), np.float64)

    def factor(self, mix: NDArray) -> None:
        """The matrix of amplitude m is Σₖ (shared matrix k) ⊗ ``mix[k, :, :, m]``."""
        entries = self._matrices.entries
        if len(self._ghost_entries):
            entries = np.concatenate([entries, self._ghost_entries])
        place = np.full(len(self._nodes), -1, dtype=np.int32)
        self._kernel.factor(
            *self._pattern, self._sources, entries, self._in_lanes(mix), self._pinned, place, self._work
        )

    def solve(self, rows: NDArray, into: NDArray, out_of: NDArray) -> NDArray:
        """``into[:, :, m]`` takes amplitude m's two fields to its unknowns, and ``out_of`` back."""
        result = np.empty(rows.shape)
        changes = self._in_lanes(into), self._in_lanes(out_of)
        self._kernel.solve(
            *self._pattern,
            self._nodes,
            len(rows),
            *changes,
            self._matrices.halo.spread(rows),
            result,
            self._work,
        )
        return result

    def _in_lanes(self, values: NDArray) -> NDArray:
        """Real and imaginary parts apart. Spare lanes repeat an amplitude, so that they have pivots too."""
        values = values.take(np.arange(self._lanes), axis=-1, mode="clip")
        return np.stack([values.real, values.imag], axis=-2)


def _overlapping(comm: MPI.Intracomm, matrices: SharedMatrices) -> tuple[sparse.csr_array, NDArray]:
    """The pattern among owned and ghost nodes, and the entries of the ghost rows.

    Its values are twice the number of each entry, counted from 1, with the ghost rows' after ours.
    """
    index, starts, columns = matrices.column_map, matrices.starts, matrices.columns
    size, entries = index.size_local + index.num_ghosts, matrices.entries[:0]
    if comm.size > 1:
        by_owner = [np.flatnonzero(index.owners == rank) for rank in range(comm.size)]
        asked = [
            rows - index.local_range[0]
            for rows in exchange(comm, [index.ghosts[which] for which in by_owner])
        ]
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
        entries = np.concatenate(exchange(comm, [matrices.entries[which] for which in places]))[kept]
        starts = np.concatenate(
            [starts, starts[-1] + np.bincount(row[kept], minlength=index.num_ghosts).cumsum()]
        )
        columns = np.concatenate([columns, column[kept]])
    return sparse.csr_array(
        (2 * np.arange(1, len(columns) + 1), columns, starts), shape=(size, size)
    ), entries


def _filled(pattern: sparse.csr_array, fill: int) -> sparse.csr_array:
    """With the entries that ``fill`` rounds of elimination create, each with the value 1."""
    for _ in range(fill):
        marks = pattern.astype(bool)
        created = sparse.tril(marks, -1, format="csr") @ sparse.triu(marks, 1, format="csr")
        pattern = pattern.maximum(created.astype(pattern.dtype))
    pattern.sort_indices()
    return pattern
