"""Ghost updates of arrays that have a row for each node.

DOLFINx's vectors move one number at a time, and each sets up communicators of its own. These move whole rows.
"""

import functools
from pathlib import Path
from typing import NamedTuple

import numpy as np
from dolfinx.common import IndexMap
from mpi4py import MPI
from numpy.typing import DTypeLike, NDArray

from apfc_fem.codegen.compiler import Library, aligned_zeros, source
from apfc_fem.core.parallel import exchange


@functools.cache
def _kernel(precision: np.dtype) -> Library:
    return Library(source(Path(__file__).with_suffix(".c"), precision))


class Shared(NamedTuple):
    """Rows that this rank has in common with others, rank by rank, and how many with each."""

    rows: NDArray
    counts: NDArray


class Parcels:
    """Room for the ``shared`` ones of these ``rows``, and what moves them in and out."""

    def __init__(self, shared: Shared, rows: NDArray) -> None:
        whole, kernel = np.empty((len(shared.rows), rows.shape[1]), rows.dtype), _kernel(rows.dtype)
        ranks = np.flatnonzero(shared.counts)
        self.by_rank = [*zip(np.split(whole, shared.counts[ranks].cumsum()), ranks.tolist(), strict=False)]
        arguments = len(whole), shared.rows, rows.shape[1], rows, whole
        self.pack, self.unpack, self.add = (
            it.bind(*arguments) for it in (kernel.pack, kernel.unpack, kernel.add)
        )


class Ghosted:
    """An array whose ``rows`` are the ``owned`` ones and then the ghosts. All methods are collective."""

    def __init__(self, halo: "Halo", width: int, precision: DTypeLike) -> None:
        self._map, self._comm = halo.map, halo.comm  # the map keeps its communicator alive
        self.rows = aligned_zeros((halo.map.size_local + halo.map.num_ghosts, width), precision)
        self.owned: NDArray = self.rows[: halo.map.size_local]
        self._parcels = [Parcels(each, self.rows) for each in halo.shared]

    def spread(self) -> None:
        """Copy each row to its ghosts."""
        if self._parcels:
            self._send(*self._parcels).unpack()

    def collect(self) -> None:
        """Add each ghost to the row that it stands for."""
        if self._parcels:
            self._send(*reversed(self._parcels)).add()

    def _send(self, sent: Parcels, received: Parcels) -> Parcels:
        requests = [self._comm.Irecv(*each) for each in received.by_rank]
        sent.pack()
        MPI.Request.Waitall(requests + [self._comm.Isend(*each) for each in sent.by_rank])
        return received


class Halo:
    """Moves rows between the rank that owns each node and those that ghost it. Building it is collective.

    Attributes:
        shared: The owned rows that others ghost, and then the ghosts. One rank alone has neither.
    """

    def __init__(self, index_map: IndexMap) -> None:
        self.map, self.comm = index_map, index_map.comm
        self._buffers: dict[tuple[int, np.dtype], Ghosted] = {}
        self.shared: list[Shared] = []
        if self.comm.size > 1:
            order = np.argsort(index_map.owners, kind="stable")
            counts = np.bincount(index_map.owners, minlength=self.comm.size)
            asked = exchange(self.comm, np.split(index_map.ghosts[order], counts.cumsum()[:-1]))
            owned = np.concatenate(asked) - index_map.local_range[0]
            self.shared = [
                Shared(owned.astype(np.int32), np.array([*map(len, asked)])),
                Shared((index_map.size_local + order).astype(np.int32), counts),
            ]

    def ghosted(self, width: int, precision: DTypeLike = float) -> Ghosted:
        """A new array of zeros."""
        return Ghosted(self, width, precision)

    def buffer(self, width: int, precision: DTypeLike = float) -> Ghosted:
        """The one array of this kind, which ``spread`` and ``collect`` use too."""
        if (kind := (width, np.dtype(precision))) not in self._buffers:
            self._buffers[kind] = self.ghosted(*kind)
        return self._buffers[kind]

    def spread(self, owned: NDArray) -> NDArray:
        """The owned rows and then the ghost rows, in a buffer that the next call reuses. Collective."""
        buffer = self.buffer(owned.shape[1])
        buffer.owned[:] = owned
        buffer.spread()
        return buffer.rows

    def ghosts(self, owned: NDArray) -> NDArray:
        """The ghost rows alone, in the same buffer. It copies only rows that are sent. Collective."""
        if not self.shared:
            return np.empty((0, owned.shape[1]))
        sent, buffer = self.shared[0].rows, self.buffer(owned.shape[1])
        buffer.owned[sent] = owned[sent]
        buffer.spread()
        return buffer.rows[len(owned) :]

    def collect(self, rows: NDArray) -> NDArray:
        """The owned rows, each with what its ghosts hold added to it. Collective."""
        owned = self.map.size_local
        if self.shared:
            sent, buffer = np.unique(self.shared[0].rows), self.buffer(rows.shape[1])
            buffer.owned[sent], buffer.rows[owned:] = 0, rows[owned:]
            buffer.collect()
            rows[sent] += buffer.owned[sent]
        return rows[:owned]
