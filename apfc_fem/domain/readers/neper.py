"""The sets of faces and of nodes that Neper adds to gmsh's format, and that gmsh and meshio skip."""

from collections import defaultdict
from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from apfc_fem.core.errors import InputError
from apfc_fem.domain.readers.elements import SHAPES, Elements, side_block
from apfc_fem.domain.readers.numbering import Numbering


def has_sets(data: bytes) -> bool:
    return b"\n$Fasets" in data or b"\n$NSets" in data


def node_numbers(data: bytes) -> NDArray:
    """In the order of a file of format 2."""
    version, binary = data.split(maxsplit=3)[1:3]
    if not version.startswith(b"2"):
        raise ValueError("no nodes of format 2")
    _, count, body = data[data.index(b"$Nodes") : data.index(b"$EndNodes")].split(b"\n", 2)
    if binary == b"0":
        return np.array(body.split()[::4]).astype(np.int64)
    return np.frombuffer(body, [("number", "i4"), ("point", "f8", 3)], int(count))["number"]


def _sets(data: bytes, section: bytes) -> Iterator[tuple[str, list[list[int]]]]:
    """Each has a line with its name, one with its size, and one for each member."""
    body = data.partition(b"\n$" + section)[2].partition(b"$End" + section)[0].decode(errors="replace")
    lines, at = [line.strip() for line in body.splitlines() if line.strip()], 1
    while at < len(lines):
        end = at + 2 + abs(int(lines[at + 1]))
        if end > len(lines):
            raise InputError(f"its set {lines[at]} is cut short; save it again")
        yield lines[at], [[int(word) for word in line.split()] for line in lines[at + 2 : end]]
        at = end


def add_sets(found: Elements, data: bytes, numbers: NDArray) -> None:
    """``numbers`` are the file's for the points."""
    numbering, corner = Numbering(numbers), np.zeros(len(numbers), bool)
    for block in found.blocks:
        corner[block.nodes[:, : SHAPES.get(block.shape, (0, 0))[1]]] = True
    for name, rows in _sets(data, b"NSets"):
        found.node_sets[name] = numbering.places([number for row in rows for number in row])
    for name, rows in _sets(data, b"Fasets"):
        faces = defaultdict(list)
        for row in rows:  # a cell, and then the nodes of its face backwards, so that corners come last
            nodes = numbering.places(row[1:])
            faces[corner[nodes].sum()].append(nodes[corner[nodes]])
        found.blocks += [side_block(np.array(alike), name) for alike in faces.values()]
