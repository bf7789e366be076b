"""The grid points and elements of Nastran bulk data. The number of a property is a group."""

import re
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from apfc_fem.core.errors import InputError
from apfc_fem.domain.readers.elements import SHAPES, Block, Elements
from apfc_fem.domain.readers.numbering import Numbering, text_lines

# By card: the shape, and the most nodes. Further fields hold angles and thicknesses.
CARDS = {
    **dict.fromkeys(("CBAR", "CBEAM", "CROD"), ("line", 2)),
    **dict.fromkeys(("CTRIA3", "CTRIAR", "CPLSTN3", "CPLSTS3", "CTRAX3"), ("triangle", 3)),
    **dict.fromkeys(("CTRIA6", "CPLSTN6", "CPLSTS6", "CTRAX6", "CTRIAX"), ("triangle", 6)),
    **dict.fromkeys(("CQUAD4", "CQUADR", "CSHEAR", "CPLSTN4", "CPLSTS4", "CQUADX4"), ("quad", 4)),
    **dict.fromkeys(("CQUAD8", "CPLSTN8", "CPLSTS8", "CQUADX8"), ("quad", 8)),
    **dict.fromkeys(("CQUAD", "CQUAD9", "CQUADX"), ("quad", 9)),
    **dict.fromkeys(("CPYRAM", "CPYRA"), ("pyramid", 13)),
    "CTRIAX6": ("triangle", 6),
    "CTETRA": ("tetra", 10),
    "CPENTA": ("wedge", 15),
    "CHEXA": ("hexahedron", 20),
}
# Other cards that make cells or copy cards.
UNSUPPORTED = r"C(TRI|QUAD|QDMEM|TRMEM|TET|PENT|HEX|IHEX|PYR|WEDGE|PLST|IF|RAC)|EGRID|GRIDG|CGEN|="


def _lines(path: Path, within: tuple[Path, ...] = ()) -> Iterator[str]:
    if path.resolve() in within:
        raise InputError(f"{path.name} includes itself")
    for line in text_lines(path):
        if included := re.match(r"\s*INCLUDE\s+['\"]?([^'\"]+)", line, re.IGNORECASE):
            yield from _lines(path.parent / included[1].strip(), (*within, path.resolve()))
        elif (line := line.partition("$")[0].rstrip()) and not line.startswith(("#", "//")):
            yield line.upper().expandtabs(8)


def _cards(path: Path) -> list[list[str]]:
    lines, cards = list(_lines(path)), list[list[str]]()
    begins = [i for i, line in enumerate(lines) if line.split()[:1] == ["BEGIN"]]
    if len(begins) > 1:
        raise InputError("it has several sections of bulk data, such as superelements; save them as one")
    for line in lines[begins[0] + 1 if begins else 0 :]:  # gmsh writes no BEGIN BULK
        if line.lstrip().startswith("ENDDATA"):
            return cards
        head = (line.partition(",")[0] if "," in line else line[:8]).strip()
        width = 16 if "*" in head else 8
        if "," in line:
            fields = [word.strip() for word in line.split(",")[1:]]
            if len(fields) <= 64 // width + 1:  # else the card runs on in this line
                fields = (fields + [""] * 8)[: 64 // width]
        else:
            fields = [line[i : i + width].strip() for i in range(8, 72, width)]
        if head and head[0] not in "+*":
            cards.append([head.rstrip("* "), *fields])
        elif cards:
            cards[-1] += fields
    if begins or text_lines(path)[:1] == ["$ Created by Gmsh"]:
        raise InputError("it has no ENDDATA, so it may be cut short; save it again")
    return cards


def _real(word: str) -> float:
    """An exponent may be a sign and digits alone."""
    return float(re.sub(r"(?<=[\d.])([+-])", r"E\1", word.replace("D", "E")) or 0)


def read_nastran(path: Path) -> Elements:
    numbers, points, rows = [], [], defaultdict(list)
    for name, *fields in _cards(path):
        if name in ("GRID", "GRDSET") and int(fields[1] or 0):
            raise InputError(
                f"it has grid points in coordinate system {fields[1]}; save them in the basic one"
            )
        if name == "GRID":
            numbers.append(int(fields[0]))
            points.append([_real(word) for word in [*fields, ""][2:5]])
        elif name in CARDS:
            shape, most = CARDS[name]
            words = [*fields, *[""] * most][2 : 2 + most]
            nodes = [int(word or 0) for word in (words[::2] + words[1::2] if name == "CTRIAX6" else words)]
            corners = SHAPES[shape][1]
            nodes = nodes[:corners] + [node for node in nodes[corners:] if node]
            rows[shape, len(nodes)].append([int(fields[1] or 0), *nodes])
        elif re.match(UNSUPPORTED, name):
            raise InputError(f"it has {name} cards; use CTRIA3, CQUAD4, CTETRA, CHEXA or their like")
    numbering, blocks = Numbering(numbers), []
    for (shape, _), listed in rows.items():
        table = np.array(listed)
        groups = {str(number): table[:, 0] == number for number in np.unique(table[:, 0]) if number}
        blocks.append(Block(shape, numbering.places(table[:, 1:]), groups))
    return Elements(np.reshape(points, (-1, 3)), blocks)
