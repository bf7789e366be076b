"""What an Abaqus input file defines in one part, one instance or the assembly, in its own numbers."""

import re
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray
from scipy.spatial.transform import Rotation

from apfc_fem.core.errors import InputError
from apfc_fem.domain.readers.abaqus_keywords import Keyword

# The families of elements, each with its shapes by the number of nodes. Only an element's shape counts here.
FAMILIES = {
    r"(?:(?:C|DC|DCC|AC|EC|EMC|FC|Q)3D|SC|CSS)(\d+)": {4: "tetra", 10: "tetra", 5: "pyramid", 6: "wedge"}
    | {15: "wedge", 8: "hexahedron", 20: "hexahedron", 27: "hexahedron"},
    r"(?:CPEG?|CPS|CG?AX|(?:DCC?|AC)(?:2D|AX)|(?:EMC|WARP)2D|(?:SFM|M|R)3D|STRI|D?S)(\d)": {3: "triangle"}
    | {6: "triangle", 4: "quad", 8: "quad", 9: "quad"},
    r"(?:T[23]D|R2D|RB[23]D|RAX|DC1D)(\d)": {2: "line", 3: "line"},
}
BEAM = r"(?:B|PIPE)[23]([123])"  # the last digit is the order, and the cubic ones have two nodes
WITHOUT_EXTENT = ("MASS", "ROTARYI", "HEATCAP", "SPRING", "DASHPOT", "CONN", "DCOUP", "GAP", "JOINT")


def _shape(kind: str) -> tuple[str, int]:
    if beam := re.match(BEAM, kind):
        return "line", 3 if beam[1] == "2" else 2
    for pattern, shapes in FAMILIES.items():
        if (match := re.match(pattern, kind)) and int(match[1]) in shapes:
            return shapes[int(match[1])], int(match[1])
    raise InputError(f"it has elements of type {kind}; use solid or plane ones, such as C3D4 or CPE3")


def _reals(row: list[str], count: int) -> list[float]:
    return [float(word.upper().replace("D", "E") or 0) for word in row[:count]] + [0.0] * (count - len(row))


@dataclass
class Part:
    """Attributes:
    elements: For each shape as it comes, rows of an element's number and its nodes.
    sets: The keywords that define sets and surfaces, in their order.
    placing: The data lines of an instance.
    """

    name: str = ""
    numbers: list[int] = field(default_factory=list)
    points: list[NDArray] = field(default_factory=list)
    elements: list[tuple[str, NDArray]] = field(default_factory=list)
    sets: list[Keyword] = field(default_factory=list)
    placing: list[list[str]] = field(default_factory=list)
    origin: NDArray = field(default_factory=lambda: np.zeros(3))
    axes: NDArray = field(default_factory=lambda: np.eye(3))

    def instance(self, name: str, placing: list[list[str]]) -> "Part":
        return Part(name, [*self.numbers], [*self.points], [*self.elements], [*self.sets], placing)

    def add_nodes(self, keyword: Keyword) -> None:
        points = np.reshape([_reals(row[1:], 3) for row in keyword.rows], (-1, 3))
        if (system := keyword.parameters.get("SYSTEM", "R").upper()) == "C":
            radius, angle = points[:, 0], np.radians(points[:, 1])
            points = np.column_stack([radius * np.cos(angle), radius * np.sin(angle), points[:, 2]])
        elif system != "R":
            raise InputError(f"{keyword.where} has SYSTEM={system}; give Cartesian coordinates")
        self.numbers += [int(row[0]) for row in keyword.rows]
        self.points.append(self.origin + points @ self.axes)
        self._collect(keyword, "NSET", [row[0] for row in keyword.rows])

    def add_elements(self, keyword: Keyword) -> None:
        if (kind := keyword.needs("TYPE").upper()).startswith(WITHOUT_EXTENT):
            self._collect(keyword, "ELSET", [])
            return
        shape, count = _shape(kind)
        # An element may run over several lines, but the next one starts a line.
        ends, words = np.cumsum([0, *map(len, keyword.rows)]), [word for row in keyword.rows for word in row]
        if len(words) % (count + 1) or not np.isin(np.arange(0, len(words), count + 1), ends).all():
            raise InputError(f"under {keyword.where}, not every element has the {count} nodes of a {kind}")
        self.elements.append((shape, np.array(words, np.int64).reshape(-1, count + 1)))
        self._collect(keyword, "ELSET", words[:: count + 1])

    def _collect(self, keyword: Keyword, kind: str, members: list[str]) -> None:
        if name := keyword.parameters.get(kind):
            self.sets.append(Keyword(kind, {kind: name}, keyword.where, [members]))

    def set_system(self, keyword: Keyword) -> None:
        """The nodes that follow are given from an origin, with points on the x axis and in the x–y plane."""
        first, second = [*keyword.rows, [], []][:2]
        self.origin, self.axes = np.array(_reals(first, 3)), np.eye(3)
        if len(first) > 3:
            x = _reals(first[3:], 3) - self.origin
            z = np.cross(x, _reals(second, 3) - self.origin) if second else np.array([0, 0, 1.0])
            axes = np.array([np.cross(y := np.cross(z, x), z), y, z])
            if not y.any():
                raise InputError(f"the points under {keyword.where} give no axes")
            self.axes = axes / np.linalg.norm(axes, axis=1, keepdims=True)

    def placed(self) -> NDArray:
        """The points of an instance are shifted first, and then turned about an axis through two points."""
        shift, turn = [*self.placing, [], []][:2]
        if len(shift) > 3 or len(self.placing) > 2:
            raise InputError(f"instance {self.name} needs a line with its shift, and then one with its turn")
        points = np.concatenate([np.empty((0, 3)), *self.points]) + _reals(shift, 3)
        start, end, (angle,) = np.split(np.array(_reals(turn, 7)), [3, 6])
        if not angle:
            return points
        if not (length := np.linalg.norm(end - start)):
            raise InputError(f"instance {self.name} is turned about an axis of no length")
        return start + Rotation.from_rotvec(np.radians(angle) * (end - start) / length).apply(points - start)
