"""The assembly of an Abaqus input file: each instance in its place, and its sets and surfaces as groups."""

from collections import defaultdict
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from apfc_fem.core.errors import InputError
from apfc_fem.domain.readers.abaqus_keywords import Keyword, keywords, unquoted
from apfc_fem.domain.readers.abaqus_parts import Part
from apfc_fem.domain.readers.elements import SHAPES, SIDES_OF, Block, Elements, side_block
from apfc_fem.domain.readers.numbering import Numbering

# These make or move nodes or elements, so to skip them would give another mesh.
GENERATORS = ("NGEN", "NFILL", "NCOPY", "NMAP", "ELGEN", "ELCOPY", "IMPORT", "IMPERFECTION")
# In a surface, this stands for all sides of an element that lie on the boundary.
OUTER = 0


def read_abaqus(path: Path) -> Elements:
    assembly, instances = _parts(keywords(path))
    model = _Model()
    for part in (*instances, assembly):
        model.add(part)
    return model.elements()


def _parts(found: list[Keyword]) -> tuple[Part, list[Part]]:
    """What stands outside all parts, and the instances. Without those, each part stands where it is."""
    parts: dict[str, Part] = {}
    instances: list[Part] = []
    current = assembly = Part()
    for keyword in found:
        try:
            match keyword.name:
                case "PART":
                    if (name := keyword.needs("NAME")).upper() in parts:
                        raise InputError(f"it has two parts named {name}")
                    current = parts[name.upper()] = Part(name)
                case "INSTANCE":
                    if (name := keyword.needs("PART")).upper() not in parts:
                        raise InputError(f"{keyword.where} names the part {name}, which it doesn't define")
                    current = parts[name.upper()].instance(keyword.needs("NAME"), keyword.rows)
                    instances.append(current)
                case "ENDPART" | "ENDINSTANCE":
                    current = assembly
                case "NODE":
                    current.add_nodes(keyword)
                case "ELEMENT":
                    current.add_elements(keyword)
                case "SYSTEM":
                    current.set_system(keyword)
                case "NSET" | "ELSET" | "SURFACE":
                    current.sets.append(keyword)
                case name if name in GENERATORS or name == "SYMMETRICMODELGENERATION":
                    raise InputError(f"{keyword.where} isn't supported; list every node and element")
        except InputError:
            raise
        except ValueError as error:
            raise InputError(f"the data under {keyword.where} is damaged ({error})") from None
    if current is not assembly:
        raise InputError(f"it is cut short inside {current.name}; save it again")
    return assembly, instances or list(parts.values())


@dataclass
class _Scope:
    """The numbers and sets of one part.

    Attributes:
        numbers: Of nodes for NSET and of elements for ELSET, each with the place of the first in the model.
        sets: By kind and name in upper case, places in the model. A surface has rows of element and side.
    """

    numbers: dict[str, tuple[Numbering, int]]
    sets: dict[tuple[str, str], list[NDArray]] = field(default_factory=lambda: defaultdict(list))

    def numbered(self, kind: str, numbers: NDArray) -> NDArray:
        """A range may span gaps, and a set may hold springs and masses, which are dropped."""
        numbering, first = self.numbers[kind]
        return first + numbering.places(numbers[numbering.has(numbers)])


class _Model:
    def __init__(self) -> None:
        self.points: list[NDArray] = []
        self.blocks: list[Block] = []
        self.starts = [0]  # the place of each block's first element
        self.scopes: dict[str, _Scope] = {}
        self.dimensions: dict[str, int] = {}
        self.shown: dict[tuple[str, str], tuple[str, str]] = {}  # by scope and name: both as they are spelt

    def add(self, part: Part) -> None:
        nodes, first = Numbering(part.numbers), sum(map(len, self.points))
        numbers = np.concatenate([np.empty(0, int), *(rows[:, 0] for _, rows in part.elements)])
        scope = _Scope({"NSET": (nodes, first), "ELSET": (Numbering(numbers, "element"), self.starts[-1])})
        self.scopes[part.name.upper()] = scope
        self.points.append(points := part.placed())
        for shape, rows in part.elements:
            places = nodes.places(rows[:, 1:])
            self.blocks.append(
                Block(shape, first + (_ends(points, places) if shape == "line" else places), {})
            )
            self.starts.append(self.starts[-1] + len(rows))
        self.dimensions[part.name] = max((SHAPES[shape][0] for shape, _ in part.elements), default=0)
        for keyword in part.sets:
            # Neper names an instance inside the part too, where it can only mean the part itself.
            source = scope if part.name else self._scope(keyword)
            name = keyword.needs("NAME" if keyword.name == "SURFACE" else keyword.name)
            kind, members = self._define(keyword, source)
            # Case files may name a set of elements with the quotes that it has in the file.
            for spelt in dict.fromkeys([name, keyword.parameters["ELSET"] if kind == "ELSET" else name]):
                scope.sets[kind, spelt.upper()] += members
                if kind != "ELSET" or "INTERNAL" not in keyword.parameters:
                    self.shown.setdefault((part.name.upper(), spelt.upper()), (part.name, spelt))

    def _scope(self, keyword: Keyword) -> _Scope:
        if (name := unquoted(keyword.parameters.get("INSTANCE", ""))).upper() not in self.scopes:
            raise InputError(f"{keyword.where} names the instance {name}, which it doesn't define")
        return self.scopes[name.upper()]

    def _define(self, keyword: Keyword, scope: _Scope) -> tuple[str, list[NDArray]]:
        kind, given, rows = keyword.name, keyword.parameters, keyword.rows
        if kind == "SURFACE":
            return self._surface(keyword, scope)
        if "GENERATE" in given:
            ranges = [[*map(int, row), 1][:3] for row in rows]
            return kind, [scope.numbered(kind, np.arange(a, b + 1, step or 1)) for a, b, step in ranges]
        if kind == "NSET" and "ELSET" in given:
            places = self._members("ELSET", [keyword.needs("ELSET")], scope, keyword)
            return kind, [block.nodes[mask].ravel() for block, mask in self._masks(places)]
        return kind, [self._members(kind, [word for row in rows for word in row if word], scope, keyword)]

    def _surface(self, keyword: Keyword, scope: _Scope) -> tuple[str, list[NDArray]]:
        given, rows = keyword.parameters, keyword.rows
        kind = given.get("TYPE", "ELEMENT").upper()
        if "COMBINE" in given or "CROP" in given or kind not in ("ELEMENT", "NODE"):
            return "SURFACE", []  # it makes no group, so a wall of this name is refused
        if kind == "NODE":
            return "NODE SURFACE", [self._members("NSET", [row[0] for row in rows], scope, keyword)]
        found = []
        for row in rows:
            side = [*row, ""][1].upper()
            if not side or (side[0] in "SE" and side[1:].isdecimal()):  # SPOS and the like are no edges
                places = self._members("ELSET", row[:1], scope, keyword)
                found.append(np.column_stack([places, np.full(len(places), int(side[1:] or OUTER))]))
        return "SURFACE", found

    def _members(self, kind: str, words: list[str], scope: _Scope, keyword: Keyword) -> NDArray:
        """Each word is a number or the name of a set, perhaps after an instance's name and a dot."""
        found = [scope.numbered(kind, np.array([word for word in words if word.isdecimal()], np.int64))]
        for word in (word for word in words if not word.isdecimal()):
            owner, _, rest = (each.strip('"') for each in word.upper().partition("."))
            if (kind, word.upper()) in scope.sets:
                found += scope.sets[kind, word.upper()]
            elif rest and owner in self.scopes:
                found.append(self._members(kind, [rest], self.scopes[owner], keyword))
            elif (kind, word.upper()) in self.scopes.get("", scope).sets:
                found += self.scopes[""].sets[kind, word.upper()]
            else:
                raise InputError(f"{keyword.where} names the set {word}, which it doesn't define before")
        return np.concatenate(found)

    def _masks(self, places: NDArray) -> list[tuple[Block, NDArray]]:
        chosen = np.zeros(self.starts[-1], bool)
        chosen[places] = True
        masks = np.split(chosen, self.starts[1:])
        return [(block, mask) for block, mask in zip(self.blocks, masks, strict=False) if mask.any()]

    def _named(self) -> dict[tuple[str, str], list[NDArray]]:
        """By kind and name. A part's set holds in all its instances, unless the assembly has that name."""
        named: dict[tuple[str, str], list[NDArray]] = defaultdict(list)
        spelt: dict[str, str] = {}
        for owner, scope in self.scopes.items():
            for (kind, key), members in scope.sets.items():
                if (owner, key) not in self.shown or not members:
                    continue
                instance, name = self.shown[owner, key]
                hidden = bool(owner) and ("", key) in self.shown
                if not hidden:
                    named[kind, spelt.setdefault(key, name)] += members
                if hidden or (owner and len(self.scopes) > 2):
                    named[kind, f"{instance}.{name}"] += members
        return named

    def elements(self) -> Elements:
        for name, dimension in self.dimensions.items():
            if dimension == 2 and 3 in self.dimensions.values():
                raise InputError(f"{name or 'the assembly'} is a sheet among solid parts; leave it out")
        found = Elements(np.concatenate(self.points), [*self.blocks])
        # A surface of nodes comes last, and so holds over a node set of its name.
        for (kind, name), pieces in sorted(self._named().items(), key=lambda each: "NODE" in each[0][0]):
            members = np.concatenate(pieces)
            if kind == "ELSET":
                for block, mask in self._masks(members):
                    block.groups[name] = mask
            elif kind == "SURFACE":
                self._add_sides(found, name, members)
            else:
                found.node_sets[name] = members
        return found

    def _add_sides(self, found: Elements, name: str, members: NDArray) -> None:
        for side in np.unique(members[:, 1]):
            for block, mask in self._masks(members[members[:, 1] == side, 0]):
                sides = SIDES_OF.get(block.shape, [])
                if side == OUTER:
                    found.outer += [side_block(block.nodes[mask][:, each], name) for each in sides]
                elif side <= len(sides):
                    found.blocks.append(side_block(block.nodes[mask][:, sides[side - 1]], name))
                elif sides:
                    raise InputError(f"the surface {name} names side {side} of a {block.shape}")


def _ends(points: NDArray, nodes: NDArray) -> NDArray:
    """Of three nodes on a line, Abaqus has the middle one second and Neper has it last."""
    if nodes.shape[1] == 2:
        return nodes
    reach = np.linalg.norm(points[nodes[:, 1:]] - points[nodes[:, :1]], axis=2)
    return np.column_stack([nodes[:, 0], nodes[np.arange(len(nodes)), 1 + reach.argmax(axis=1)]])
