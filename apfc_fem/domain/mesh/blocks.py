"""Cells that are too many for every rank to hold, but of which any rank may need any.

They are cut into compact blocks, and each block stays on one rank. Others fetch it through an MPI window,
which needs no call on that rank, and keep the few that they have used last.
"""

import functools
import pickle
import weakref
from collections.abc import Callable, Iterable, Iterator
from itertools import compress
from typing import Any

import numpy as np
from mpi4py import MPI
from numpy.typing import NDArray

from apfc_fem.core.parallel import together
from apfc_fem.domain.mesh.locator import COINCIDENT

# The most cells in a block.
CELLS = 8192
# A rank keeps at least this many blocks, and this many times its share of them.
KEPT, SHARES = 8, 3
# It keeps no more than this, for a block may hold six of the 2,000 communicators that MPICH has.
MOST_KEPT = 64

_WINDOWS = MPI.Comm.Create_keyval()


def compact_groups(centers: NDArray) -> Iterator[NDArray]:
    """The numbers of the cells in each block."""
    waiting = [np.arange(len(centers))] if len(centers) else []
    while waiting:
        if len(cells := waiting.pop()) <= CELLS:
            yield cells
            continue
        along = centers[cells, np.ptp(centers[cells], axis=0).argmax()]
        waiting += np.array_split(cells[np.argsort(along, kind="stable")], 2)


class Blocks[T]:
    """Each rank gives its ``own``, as their points and their data. Only building it is collective.

    ``build`` makes from the data of a block what a rank works with.
    """

    def __init__(
        self, comm: MPI.Intracomm, own: Iterable[tuple[NDArray, Any]], build: Callable[[Any], T]
    ) -> None:
        with together(comm):
            parts = [(points.min(axis=0), points.max(axis=0), pickle.dumps(data)) for points, data in own]
        ends = np.cumsum([0, *(len(data) for *_, data in parts)]).tolist()
        listed = [
            (lower, upper, comm.rank, ends[i], ends[i + 1]) for i, (lower, upper, _) in enumerate(parts)
        ]
        table = [block for each in comm.allgather(listed) for block in each]
        self._boxes = np.array([block[:2] for block in table])
        self._boxes += COINCIDENT * np.abs(self._boxes).max() * np.array([[-1], [1]])
        stored = b"".join(data for *_, data in parts)
        fetch: Callable[[int, int, int], bytes | bytearray]
        if comm.size == 1 or len(table) <= KEPT:
            fetch = functools.partial(_cut, comm.allgather(stored) if comm.size > 1 else [stored])
        else:
            fetch = functools.partial(_get, *_window(comm, stored, self))
        kept = functools.lru_cache(min(max(KEPT, SHARES * len(table) // comm.size), MOST_KEPT))
        self._block = kept(lambda i: build(pickle.loads(fetch(*table[i][2:]))))

    def around(self, points: NDArray, missing: NDArray) -> Iterator[tuple[T, NDArray]]:
        """Each block that may hold any of the ``missing`` points, with those. Unmark the ones that it has."""
        axes = np.ascontiguousarray(points.T)
        low, high = axes.min(axis=1, initial=np.inf), axes.max(axis=1, initial=-np.inf)
        for i in np.flatnonzero(
            ~((self._boxes[:, 0] > high) | (self._boxes[:, 1] < low)).any(axis=1)
        ).tolist():
            lower, upper = self._boxes[i, :, :, None]
            if len(rows := np.flatnonzero(missing & ((axes >= lower) & (axes <= upper)).all(axis=0))):
                yield self._block(i), rows


def _cut(stored: list[bytes], rank: int, start: int, end: int) -> bytes:
    return stored[rank][start:end]


def _get(window: MPI.Win, addresses: list[int], rank: int, start: int, end: int) -> bytearray:
    data = bytearray(end - start)
    window.Lock(rank, MPI.LOCK_SHARED)
    window.Get(data, rank, (addresses[rank] + start, len(data), MPI.BYTE))
    window.Unlock(rank)
    return data


def _window(comm: MPI.Intracomm, stored: bytes, user: object) -> tuple[MPI.Win, list[int]]:
    """A window on each rank's bytes, and their addresses.

    Only all ranks together can free a window. So those that no rank uses any more are freed here, and the
    last ones stay until the end. UCX warns of that, unless they are dynamic.
    """
    earlier: Any = comm.Get_attr(_WINDOWS) or []
    used = np.any(comm.allgather([its() is not None for its, *_ in earlier]), axis=0)
    for _, window, memory in compress(earlier, ~used):
        window.Detach(memory)
        window.Free()
    window, memory = MPI.Win.Create_dynamic(comm=comm), bytearray(stored or b" ")
    window.Attach(memory)
    comm.Set_attr(_WINDOWS, [*compress(earlier, used), (weakref.ref(user), window, memory)])
    return window, comm.allgather(MPI.Get_address(memory))
