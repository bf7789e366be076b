"""The nodes, elements and groups of an I-DEAS universal file, as gmsh and Salome write it."""

from collections import defaultdict
from collections.abc import Iterator
from itertools import islice
from pathlib import Path

import numpy as np

from apfc_fem.core.errors import InputError
from apfc_fem.domain.readers.elements import Block, Elements
from apfc_fem.domain.readers.numbering import Numbering, text_lines

NODES, ELEMENTS, GROUPS = ("2411", "781"), "2412", ("2435", "2452", "2467", "2477")
OLD_ELEMENTS = ("71", "780")
NODE_MEMBER, ELEMENT_MEMBER = 7, 8
# By descriptor: the shape, and where the corners stand among the nodes.
KINDS = {
    **dict.fromkeys((11, 21, 22, 23, 24), ("line", (0, 1))),
    **dict.fromkeys((41, 51, 61, 74, 81, 91), ("triangle", (0, 1, 2))),
    **dict.fromkeys((42, 52, 62, 72, 82, 92), ("triangle", (0, 2, 4))),
    **dict.fromkeys((44, 54, 64, 71, 84, 94), ("quad", (0, 1, 2, 3))),
    **dict.fromkeys((45, 55, 65, 75, 85, 95), ("quad", (0, 2, 4, 6))),
    111: ("tetra", (0, 1, 2, 3)),
    118: ("tetra", (0, 2, 4, 9)),
    112: ("wedge", (0, 1, 2, 3, 4, 5)),
    113: ("wedge", (0, 2, 4, 9, 11, 13)),
    115: ("hexahedron", (0, 1, 2, 3, 4, 5, 6, 7)),
    116: ("hexahedron", (0, 2, 4, 6, 12, 14, 16, 18)),
}


def _datasets(path: Path) -> Iterator[tuple[str, list[str]]]:
    lines = text_lines(path)
    marks = [i for i, line in enumerate(lines) if line[:6].strip() == line.strip() == "-1"]
    if not marks or len(marks) % 2:
        raise InputError("it is cut short, or no universal file; save it again")
    for start, end in zip(marks[::2], marks[1::2], strict=True):
        yield lines[start + 1].split()[0], lines[start + 2 : end]


def _integers(lines: Iterator[str], count: int) -> list[int]:
    found: list[int] = []
    while len(found) < count:
        if (line := next(lines, None)) is None:
            raise InputError("one of its datasets is cut short; save it again")
        found += map(int, line.split())
    return found


def read_universal(path: Path) -> Elements:
    numbers, points, rows = [], [], defaultdict(list)
    members: dict[tuple[int, str], list[int]] = defaultdict(list)
    for dataset, body in _datasets(path):
        if dataset in OLD_ELEMENTS:
            raise InputError(f"its elements are in the old dataset {dataset}; save them as {ELEMENTS}")
        lines = iter(body if dataset in (*NODES, ELEMENTS, *GROUPS) else ())
        for line in lines:
            head = [int(word) for word in line.split()]
            if dataset in NODES:
                numbers.append(head[0])
                x, y, z = map(float, next(lines, "").upper().replace("D", "E").split())
                points.append((x, y, z))
            elif dataset == ELEMENTS:
                if head[1] not in KINDS:
                    raise InputError(f"it has elements of type {head[1]}; use linear or parabolic cells")
                if KINDS[head[1]][0] == "line":
                    _integers(lines, 3)  # the beam's orientation and cross sections
                rows[head[1], head[5]].append([head[0], *_integers(lines, head[5])])
            else:
                name = "".join(islice(lines, 1)).strip() or str(head[0])
                entries = _integers(lines, 4 * head[7])
                for kind, number in zip(entries[::4], entries[1::4], strict=True):
                    members[kind, name].append(number)
    numbering, found = Numbering(numbers), Elements(np.reshape(points, (-1, 3)), [])
    for (kind, count), listed in rows.items():
        (shape, corners), table = KINDS[kind], np.array(listed)
        if shape == "line" and count == 3:  # a parabolic line has its middle second; gmsh's cubic one doesn't
            corners = (0, 2)
        order = list(dict.fromkeys([*corners, *range(count)]))
        groups = {
            name: np.isin(table[:, 0], held) for (of, name), held in members.items() if of == ELEMENT_MEMBER
        }
        found.blocks.append(Block(shape, numbering.places(table[:, 1:][:, order]), groups))
    found.node_sets = {
        name: numbering.places(held) for (of, name), held in members.items() if of == NODE_MEMBER
    }
    return found
