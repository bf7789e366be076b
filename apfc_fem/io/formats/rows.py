"""HDF5 files whose datasets all ranks write at once, each its own rows.

Rank 0 lays the file out, with room for each dataset in one piece. Each rank then writes its
rows there through MPI-IO. So nothing is gathered, and h5py need not be a parallel build.
On a file system without locks, rank 0 writes for all, a block at a time.
"""

import functools
import zlib
from collections.abc import Iterable, Iterator, Mapping
from contextlib import chdir
from pathlib import Path

import h5py
import numpy as np
from mpi4py import MPI
from numpy.typing import NDArray

from apfc_fem.core.parallel import funnel, together
from apfc_fem.io.checkpoint.checksum import ByteRange, write_checksum
from apfc_fem.io.files import discard_draft, draft_of, publish, writing
from apfc_fem.io.formats.sparse import SparseFile
from apfc_fem.io.lock import has_locks

# Bytes that are read or written at once.
BLOCK = 2**25

# A place in the file, and the bytes that go there.
type Block = tuple[int, NDArray]


def write_rows(
    comm: MPI.Intracomm,
    path: Path,
    datasets: Mapping[str, NDArray],
    attributes: Mapping[str, object],
    with_checksum: bool = False,
) -> None:
    """The file appears whole or not at all. Collective."""
    counts = np.array(comm.allgather([len(rows) for rows in datasets.values()]))
    draft, offsets = draft_of(path), []
    try:
        with together(comm), writing(path):
            if comm.rank == 0:
                path.parent.mkdir(exist_ok=True)
                offsets = _lay_out(draft, datasets, counts.sum(axis=0), attributes)
        offsets = comm.bcast(offsets)
        with together(comm), writing(path):
            lockable = has_locks(draft)
        byte_ranges: list[ByteRange] = []
        before = counts[: comm.rank].sum(axis=0)
        blocks = _blocks(datasets.values(), offsets, before, byte_ranges if with_checksum else None)
        with together(comm), writing(path):
            if comm.allreduce(lockable, MPI.LAND):
                _fill(draft, blocks)
            else:
                _fill_from_root(comm, draft, blocks)
        gathered = comm.gather(byte_ranges)
        with together(comm), writing(path):
            if gathered is not None:
                if with_checksum:
                    write_checksum(draft, [byte_range for each in gathered for byte_range in each])
                publish(path)
    finally:
        if comm.rank == 0:
            discard_draft(path)


def _lay_out(
    path: Path, datasets: Mapping[str, NDArray], totals: NDArray, attributes: Mapping[str, object]
) -> list[int]:
    """Create the file, and return the byte at which each dataset starts."""
    # In memory first: on a full disk HDF5 fails as it closes a file, and then keeps it open.
    offsets, image = [], SparseFile()
    with h5py.File(image, "w") as file:
        file.attrs.update(attributes)
        for group in {name.rpartition("/")[0] for name in datasets} - {""}:
            file.create_group(group, track_order=True)  # so that fields are listed as they were given
        for (name, rows), total in zip(datasets.items(), totals, strict=True):
            layout = h5py.h5p.create(h5py.h5p.DATASET_CREATE)
            layout.set_alloc_time(h5py.h5d.ALLOC_TIME_EARLY)
            dataset = file.create_dataset(
                name, (total, *rows.shape[1:]), rows.dtype, dcpl=layout, fill_time="never"
            )
            offsets.append(dataset.id.get_offset())
    image.save(path)
    return offsets


@functools.cache
def _hints() -> MPI.Info:
    """Each opening would take 16 MB for collective writes, which we don't do, and so spread out the heap."""
    return MPI.Info.Create({"cb_buffer_size": "4096"})


def _blocks(
    datasets: Iterable[NDArray], offsets: list[int], rows_before: NDArray, sums: list[ByteRange] | None
) -> Iterator[Block]:
    """This rank's rows. Their checksums join any ``sums`` on the way."""
    for rows, offset, before in zip(datasets, offsets, rows_before.tolist(), strict=True):
        width = rows[:1].nbytes
        for first in range(0, len(rows), at_once := max(1, BLOCK // max(1, width))):
            data = np.ascontiguousarray(rows[first : first + at_once]).reshape(-1).view(np.uint8)
            start = offset + (before + first) * width
            if sums is not None:
                sums.append(ByteRange(start, start + len(data), zlib.crc32(data.data)))
            yield start, data


def _fill(path: Path, blocks: Iterable[Block]) -> None:
    # MPI-IO reads what stands before a colon as the name of a file system, so a path must hide it.
    with chdir(path.parent):
        file, status = MPI.File.Open(MPI.COMM_SELF, path.name, MPI.MODE_WRONLY, _hints()), MPI.Status()
        try:
            for start, data in blocks:
                file.Write_at(start, data, status)
                if status.Get_count(MPI.BYTE) < len(data):  # which MPI need not count as an error
                    raise OSError("the disk is full")
            file.Sync()
        finally:
            file.Close()


def _fill_from_root(comm: MPI.Intracomm, path: Path, blocks: Iterable[Block]) -> None:
    """Without locks MPI-IO aborts on NFS, and machines that write to one page can undo each other's rows."""
    with funnel(comm, blocks) as arriving:
        if comm.rank == 0:
            with path.open("r+b") as file:
                for start, data in arriving:
                    file.seek(start)
                    file.write(data.data)


def read_share(dataset: h5py.Dataset, comm: MPI.Intracomm) -> NDArray:
    """This rank's stretch of the rows."""
    return dataset[len(dataset) * comm.rank // comm.size : len(dataset) * (comm.rank + 1) // comm.size]


def read_rows(dataset: h5py.Dataset, index: NDArray) -> NDArray:
    """By blocks, for HDF5 is slow to pick single rows, and all of them may not fit in one rank's memory."""
    found = np.empty((*index.shape, *dataset.shape[1:]), dataset.dtype)
    blocks = index // max(1, BLOCK * len(dataset) // max(1, dataset.nbytes))
    for block in np.flatnonzero(np.bincount(blocks.ravel())):
        wanted = index[within := blocks == block]
        found[within] = dataset[wanted.min() : wanted.max() + 1][wanted - wanted.min()]
    return found
