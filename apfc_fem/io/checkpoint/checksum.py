"""Checksums that cover every byte of a file, which all ranks take and test in shares.

They follow the file's own end, as little-endian 64-bit numbers: for each stretch its end and its CRC-32,
then the number of stretches, and then MAGIC. HDF5 ignores what follows its end.
"""

from collections.abc import Iterable
from pathlib import Path
from typing import BinaryIO, NamedTuple, Self

import numpy as np
from isal.isal_zlib import crc32
from mpi4py import MPI

MAGIC = b"APFCSEAL"
WORD = np.dtype("<u8")
# Bytes that are read at once.
BLOCK = 2**24


class ByteRange(NamedTuple):
    start: int
    end: int
    checksum: int

    @classmethod
    def of(cls, start: int, data: bytes) -> Self:
        return cls(start, start + len(data), crc32(data))


def _checksum(file: BinaryIO, start: int, end: int) -> int:
    file.seek(start)
    checksum = 0
    for first in range(start, end, BLOCK):
        checksum = crc32(file.read(min(BLOCK, end - first)), checksum)
    return checksum


def write_checksum(path: Path, known: Iterable[ByteRange]) -> None:
    """The ``known`` checksums come from memory, so that a write which went astray shows too."""
    size, rows, done = path.stat().st_size, [], 0
    with path.open("r+b") as file:
        for start, end, checksum in [*sorted(known), (size, size, 0)]:
            if start > done:
                rows.append((start, _checksum(file, done, start)))
            rows.append((done := end, checksum))
        file.seek(size)
        file.write(np.array([*np.ravel(rows), len(rows)], WORD).tobytes() + MAGIC)


def damage(comm: MPI.Intracomm, path: Path) -> str:
    """What is wrong with a file that should have a checksum, or nothing. Collective."""
    try:
        with path.open("rb") as file:
            found = _damage(file, path.stat().st_size, comm.rank, comm.size)
    except OSError as error:
        found = f"it can't be read: {error.strerror}"
    return max(comm.allgather(found))


def _damage(file: BinaryIO, size: int, rank: int, ranks: int) -> str:
    file.seek(max(0, size - 16))
    tail = file.read()
    if tail[8:] != MAGIC:
        return "its end is missing"
    count = int.from_bytes(tail[:8], "little")
    covered = size - 16 * (count + 1)
    if count > 0 and covered >= 0:
        file.seek(covered)
        ends, checksums = np.frombuffer(file.read(16 * count), WORD).reshape(-1, 2).T.tolist()
        share = [*zip([0, *ends], ends, checksums, strict=False)][rank::ranks]
        in_order = ends == sorted(ends) and ends[-1] == covered
        if in_order and all(_checksum(file, start, end) == checksum for start, end, checksum in share):
            return ""
    return "its checksum is wrong"
