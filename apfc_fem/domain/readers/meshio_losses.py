"""Files of which meshio would read only a part, or read it wrongly, without raising an error."""

import re
from pathlib import Path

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


def refuse_before(path: Path) -> None:
    suffix = Path(path.name.lower().removesuffix(".gz")).suffix  # meshio reads a .post.gz as plain text
    if suffix in (".cgns", ".h5m"):
        _refuse_hdf5(path, suffix)
    if suffix not in PIECES:
        return
    data = path.read_bytes()
    pattern, pieces = PIECES[suffix]
    _refuse_several(len(re.findall(pattern, data.partition(b"<AppendedData")[0])), pieces)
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
