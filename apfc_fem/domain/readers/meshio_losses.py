"""Files of which meshio would read only a part, or read it wrongly or for ever, without raising an error."""

import io
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from apfc_fem.core.errors import InputError

# By suffix: what starts a piece, and the format's word for those. meshio keeps only the first or the last.
PIECES = {
    ".vtu": (rb"<Piece[\s>]", "pieces"),
    ".xml": (rb"<mesh\s", "meshes"),
    ".su2": (rb"(?m)^\s*NPOIN\s*=", "zones"),
    ".wkt": (rb"TIN\s*\(", "TINs"),
    ".mdpa": (rb"(?m)^\s*Begin Nodes", "blocks of nodes"),
    ".mesh": (rb"(?m)^\s*Vertices\b", "blocks of vertices"),
    ".msh": (rb"(?m)^\$Nodes\s*$", "blocks of nodes"),
    **dict.fromkeys((".dat", ".tec"), (rb"(?im)^\s*ZONE\b", "zones")),
    **dict.fromkeys((".post", ".dato"), (rb"(?im)^\s*\$COOR", "blocks of coordinates")),
}
# What meshio prints as it skips cells, in VTK's formats and in Medit's.
SKIPPED = r"cells that meshio cannot handle \(type \d+\)|know Gmf(?:Tri|Quad|Tet|Pri|Pyr|Hex|Poly)\w+ type"
# By suffix: what shows that a file is of this kind, and what it must then hold as well.
ENDS = {
    ".stl": (rb"\A\s*solid.*\s+facet normal", rb"endsolid"),
    **dict.fromkeys((".post", ".dato"), (rb"\$", rb"(?i)\$(FIN|EXIT|END STRUCTURE)")),
    ".wkt": (rb"TIN", rb"\)\s*\)\s*\)"),
    **dict.fromkeys((".node", ".ele"), (rb"", rb"(?m)^\s*\d")),
}
CUT_SHORT = "it is cut short; save it again"
# By suffix, the formats in which meshio waits at the end of a file for more, and whether it reads text.
ENDLESS = {
    **{".msh": ("ansys", False), ".mdpa": ("mdpa", False), ".ply": ("ply", False), ".off": ("off", True)},
    **dict.fromkeys((".dat", ".tec"), ("tecplot", True)),
}


class _Finite(io.FileIO):
    """Raises an error once its end has been read again and again."""

    ends = 0

    def readinto(self, buffer: Any) -> int | None:
        count = super().readinto(buffer)
        self.ends += not count
        if self.ends > 1000:
            raise InputError(CUT_SHORT)
        return count


@contextmanager
def opened(path: Path, file_format: str | None) -> Iterator[tuple[Any, str | None]]:
    """The arguments for ``meshio.read``."""
    name, text = ENDLESS.get(path.suffix.lower(), (None, False))
    if file_format or not name or (name == "ansys" and not _is_fluent(path.read_bytes())):
        yield path, file_format
        return
    with io.BufferedReader(_Finite(path)) as file:
        yield io.TextIOWrapper(file) if text else file, name


def _is_fluent(data: bytes) -> bool:
    return re.match(rb"\s*\(", data) is not None


def _refuse_fluent(data: bytes) -> None:
    """meshio reads only the zones that list the nodes of their cells, as its own files do."""
    header = rb"\(\s*(?:20|30)?12\s*\(\s*(\w+)\s+\w+\s+\w+\s+(\w+)\s*(\w*)\s*\)\s*(\((?!\s*\)\s*\)))?"
    for zone, active, shape, body in re.findall(header, data):
        if (int(zone, 16) and int(active, 16) and not body) or (body and shape == b"0"):
            raise InputError(
                f"its Fluent zone {int(zone, 16)} is mixed, or gives its cells only by their faces, which "
                "meshio would skip; export the mesh in another format, such as Abaqus's or Nastran's"
            )


def _refuse_cut_short(path: Path, suffix: str) -> None:
    start, end = ENDS[suffix]
    for each in map(path.with_suffix, (".node", ".ele")) if suffix in (".node", ".ele") else [path]:
        if re.search(start, data := each.read_bytes()) and not re.search(end, data):
            raise InputError(CUT_SHORT if each == path else f"{each.name} is cut short; save it again")


def refuse_before(path: Path) -> None:
    suffix = Path(path.name.lower().removesuffix(".gz")).suffix  # meshio reads a .post.gz as plain text
    if suffix in (".cgns", ".h5m"):
        _refuse_hdf5(path, suffix)
    if suffix in ENDS:
        _refuse_cut_short(path, suffix)
    if suffix not in PIECES:
        return
    data = path.read_bytes()
    pattern, pieces = PIECES[suffix]
    _refuse_several(len(re.findall(pattern, data.partition(b"<AppendedData")[0])), pieces)
    if suffix == ".msh" and _is_fluent(data):
        _refuse_fluent(data)
    if suffix == ".mdpa":  # meshio takes a node's place for its number
        rows = data.partition(b"Begin Nodes")[2].partition(b"End Nodes")[0].splitlines()[1:]
        numbers = [int(row.split()[0]) for row in rows if row.strip()]
        if not np.array_equal(numbers, 1 + np.arange(len(numbers))):
            raise InputError("its nodes aren't numbered 1, 2, 3 and so on, which meshio needs; renumber them")
    if suffix in (".post", ".dato") and re.search(rb"(?im)^\s*\$COOR.*\b(CYL|SPH|RSYS)", data):
        raise InputError("its coordinates are in a system of their own; save them as Cartesian ones")


def _refuse_hdf5(path: Path, suffix: str) -> None:
    import h5py

    with h5py.File(path, "r") as file:
        if suffix == ".h5m":
            if file["tstt/nodes/coordinates"].attrs.get("start_id", 1) != 1:
                raise InputError("its nodes aren't numbered from 1, which meshio needs; renumber them")
            return
        names: list[str] = []
        file.visit(names.append)
    _refuse_several(sum(name.endswith("/GridCoordinates") for name in names), "zones")
    _refuse_several(sum(name.endswith("/ElementConnectivity") for name in names), "sections of elements")


def _refuse_several(count: int, pieces: str) -> None:
    if count > 1:
        raise InputError(f"it has {count} {pieces}, of which meshio reads only one; merge them into one")


def refuse_after(said: str) -> None:
    """``said`` is what meshio printed as it read."""
    if skipped := re.search(SKIPPED, " ".join(said.split())):
        raise InputError(
            f'meshio would skip some cells ("{skipped[0]}"); save them as triangles or tetrahedra'
        )
