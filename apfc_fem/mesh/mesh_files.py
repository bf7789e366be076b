"""Reading a base mesh from a file or from DOLFINx, and writing one."""

import io
import pickle
import struct
import subprocess
import sys
import tempfile
from contextlib import redirect_stderr, redirect_stdout
from pathlib import Path
from typing import Any

import numpy as np
from dolfinx.mesh import Mesh, MeshTags, entities_to_geometry
from numpy.typing import NDArray

from apfc_fem.errors import InputError
from apfc_fem.mesh.base import BaseMesh, row_keys
from apfc_fem.mesh.elements import SHAPES, Block, clean
from apfc_fem.mesh.msh_entities import Entities, Names, entity_groups, group_names

# The cell data in which formats other than gmsh's keep the number of a group.
NUMBERED_GROUPS = ("gmsh:physical", "medit:ref", "tetgen:ref", "su2:tag", "netgen:index", "CellEntityIds")


def read_mesh(path: Path) -> BaseMesh:
    try:
        with path.open("rb") as file:
            head = file.read(4096)
    except OSError as error:
        raise InputError(f"can't read {path}: {error.strerror}") from None
    try:
        if path.suffix.lower() == ".geo":
            return clean(*_through_gmsh(path))
        return clean(*(_read_msh(path) if b"$MeshFormat" in head else _through_meshio(path, None)))
    except InputError as error:
        raise InputError(f"can't use {path.name}: {error}") from None


def _read_msh(path: Path) -> tuple[NDArray, list[Block]]:
    with tempfile.TemporaryDirectory() as folder:
        # gmsh runs a file that doesn't start as a mesh, or an .opt file beside it, as a script.
        data, copy = path.read_bytes(), Path(folder) / "mesh.msh"
        copy.write_bytes(data[data.index(b"$MeshFormat") :])
        if b"$EndElements" not in data:
            raise InputError("its elements are missing or cut short; save it again")
        try:
            return _through_meshio(copy, "gmsh", entity_groups(copy.read_bytes()), group_names(data))
        except (ValueError, StopIteration, struct.error):
            # meshio needs no system libraries, but fails on some files that gmsh writes.
            return _through_gmsh(copy)


def _through_gmsh(path: Path) -> tuple[NDArray, list[Block]]:
    with tempfile.TemporaryDirectory() as folder:
        target = Path(folder) / "blocks"
        command = [
            sys.executable,
            "-P",
            str(Path(__file__).with_name("gmsh_worker.py")),
            str(path),
            str(target),
        ]
        result = subprocess.run(command, stdin=subprocess.DEVNULL, capture_output=True, check=False)
        if not target.exists():
            said = result.stderr.decode(errors="replace").strip().rpartition("\n")[2]
            raise InputError(
                said or "gmsh stopped before it had a mesh; if the script says Exit, take that out"
            )
        points, blocks = pickle.loads(target.read_bytes())
    return points, [Block(*block) for block in blocks]


def _through_meshio(
    path: Path, file_format: str | None, entities: Entities | None = None, names: Names | None = None
) -> tuple[NDArray, list[Block]]:
    import meshio

    said = io.StringIO()
    try:
        with redirect_stdout(said), redirect_stderr(said):
            mesh = meshio.read(path, file_format)
    except (Exception, SystemExit) as error:  # meshio prints what went wrong, and exits
        reason = " ".join(said.getvalue().split()) if isinstance(error, SystemExit) else error
        raise InputError(f"it is damaged, or in no format that meshio reads ({reason})") from None
    known = {tuple(value): name for name, value in mesh.field_data.items() if np.shape(value) == (2,)}
    return mesh.points, [_block(mesh, i, entities, known | (names or {})) for i in range(len(mesh.cells))]


def _block(mesh: Any, i: int, entities: Entities | None, names: Names) -> Block:
    shape, nodes = mesh.cells[i].type.rstrip("0123456789"), np.asarray(mesh.cells[i].data)
    dim = SHAPES.get(shape, (0,))[0]
    if entities is not None:  # a block is one entity
        held = entities.get((dim, int(mesh.cell_data["gmsh:geometrical"][i][0])), set()) if len(nodes) else ()
        return Block(shape, nodes, {names.get((n, dim), str(n)): np.ones(len(nodes), bool) for n in held})
    groups = {}
    for numbers in (
        np.abs(np.ravel(mesh.cell_data[key][i])) for key in NUMBERED_GROUPS if key in mesh.cell_data
    ):
        for number in np.unique(numbers[numbers > 0]).astype(int):
            groups[names.get((number, dim), str(number))] = numbers == number
    for name, members in mesh.cell_sets.items():
        if not name.startswith("gmsh:") and i < len(members) and members[i] is not None and len(members[i]):
            groups[name] = np.isin(np.arange(len(nodes)), members[i])
    return Block(shape, nodes, groups)


def from_dolfinx(mesh: Mesh, tags: tuple[MeshTags, ...]) -> BaseMesh:
    """Each value of the ``tags`` of facets or cells becomes a group. Collective over the mesh's ranks."""
    dim, index, comm = mesh.topology.dim, mesh.geometry.index_map(), mesh.comm
    if mesh.topology.cell_name() not in ("triangle", "tetrahedron"):
        raise InputError(f"needs triangles or tetrahedra, not {mesh.topology.cell_name()} cells")
    # Tags are only numbers of entities, which on another mesh would name other places.
    if any(each.topology is not mesh.topology._cpp_object for each in tags):
        raise InputError("is not the mesh that the tags were made on; make them again on this one")

    def block(nodes: NDArray, values: NDArray) -> Block:
        rows = np.concatenate(comm.allgather(index.local_to_global(nodes.ravel()).reshape(nodes.shape)))
        numbers = np.concatenate(comm.allgather(values))
        shape = ("vertex", "line", "triangle", "tetra")[nodes.shape[1] - 1]
        return Block(shape, rows, {str(number): numbers == number for number in np.unique(numbers)})

    blocks = [block(mesh.geometry.dofmaps[0][:, : dim + 1], np.empty(0, int))]
    for each in tags:
        mesh.topology.create_connectivity(each.dim, dim)
        blocks.append(
            block(entities_to_geometry(mesh, each.dim, each.indices)[:, : each.dim + 1], each.values)
        )
    return clean(np.concatenate(comm.allgather(mesh.geometry.x[: index.size_local])), blocks)


def msh_text(mesh: BaseMesh) -> str:
    """The mesh in gmsh's format 2.2, which repeats an element for each group that it is in."""
    dim = mesh.points.shape[1]
    names, elements = [], [(0, row) for row in mesh.cells.tolist()]
    for number, (name, mask) in enumerate(mesh.groups.items(), 1):
        rows = mesh.cells[mask] if mask.ndim == 1 else mesh.facets[mask]
        escaped = name.replace("\\", "\\\\").replace('"', '\\"')  # meshio splits the line as a shell does
        names.append(f'{dim + 1 - mask.ndim} {number} "{escaped}"')
        elements += [(number, row) for row in rows[np.unique(row_keys(rows), return_index=True)[1]].tolist()]
    kinds, points = {2: 1, 3: 2, 4: 4}, np.pad(mesh.points, ((0, 0), (0, 3 - dim))).tolist()
    sections = {
        "PhysicalNames": names,
        "Nodes": [f"{i} {x!r} {y!r} {z!r}" for i, (x, y, z) in enumerate(points, 1)],
        "Elements": [
            f"{i} {kinds[len(row)]} 2 {number} 1 {' '.join(str(node + 1) for node in row)}"
            for i, (number, row) in enumerate(elements, 1)
        ],
    }
    body = (
        "\n".join([f"${name}", str(len(lines)), *lines, f"$End{name}\n"]) for name, lines in sections.items()
    )
    return "$MeshFormat\n2.2 0 8\n$EndMeshFormat\n" + "".join(body)
