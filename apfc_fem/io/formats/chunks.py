"""The chunks of HDF5 datasets, as its shuffle and deflate filters would make them.

Every HDF5 reader has those two filters. We apply them ourselves, so that each rank compresses its own
rows, and with ISA-L, which is four times as fast as zlib at its fastest.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from isal import isal_zlib
from mpi4py import MPI
from numpy.typing import NDArray

# Bytes in a chunk before compression. It fits the cache of the processor, and HDF5's own.
CHUNK = 2**19
# ISA-L's lowest level that fits its Huffman codes to the data. Higher ones gain nothing on fields.
LEVEL = 1


@dataclass(frozen=True)
class Chunked:
    """A dataset in chunks of ``height`` rows, and those ``chunks`` that start among this rank's rows."""

    shape: tuple[int, ...]
    dtype: np.dtype
    height: int
    chunks: list[bytes]


def chunked(comm: MPI.Intracomm, datasets: Mapping[str, NDArray]) -> dict[str, Chunked]:
    """``datasets`` has this rank's rows, which follow those of the rank before. Collective."""
    counts = np.array(comm.allgather([len(rows) for rows in datasets.values()]))
    parcels: list[dict[str, NDArray]] = [{} for _ in range(comm.size)]
    kept = {}
    for (name, rows), ends in zip(datasets.items(), counts.cumsum(axis=0).T, strict=True):
        total, first = int(ends[-1]), int(ends[comm.rank]) - len(rows)
        height = _height(total, rows.itemsize * math.prod(rows.shape[1:]), comm.size)
        # The first rows complete a chunk that starts on an earlier rank.
        if len(head := rows[: -first % height]):
            parcels[np.searchsorted(ends, first - first % height, "right")][name] = head
        kept[name] = total, height, rows[len(head) :]
    received, found = comm.alltoall(parcels), {}
    for name, (total, height, rows) in kept.items():
        pieces = [rows[first : first + height] for first in range(0, len(rows) if rows.size else 0, height)]
        if pieces:
            pieces[-1] = np.concatenate([pieces[-1], *(each[name] for each in received if name in each)])
        chunks = [_filtered(piece, height) for piece in pieces]
        found[name] = Chunked((total, *rows.shape[1:]), rows.dtype, height, chunks)
    return found


def _height(rows: int, row_bytes: int, ranks: int) -> int:
    """There are at least as many chunks as ranks, so that no rank collects more than its share."""
    most = max(1, CHUNK // max(1, row_bytes))
    return max(1, math.ceil(rows / max(ranks, math.ceil(rows / most))))


def _filtered(rows: NDArray, height: int) -> bytes:
    if len(rows) < height:  # HDF5 stores the last chunk whole
        rows = np.concatenate([rows, np.zeros((height - len(rows), *rows.shape[1:]), rows.dtype)])
    shuffled = np.ascontiguousarray(rows).reshape(-1, 1).view(np.uint8).T.copy()
    stream, parts = isal_zlib.compressobj(LEVEL), []
    for same_bytes in shuffled:
        # A block of its own has its own codes: exponents, digits and zeros have nothing in common.
        parts += [stream.compress(same_bytes.data), stream.flush(isal_zlib.Z_SYNC_FLUSH)]
    return b"".join([*parts, stream.flush()])
