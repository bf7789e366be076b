"""Reading a base mesh from a file or from DOLFINx, and writing one."""

import re
import struct
import tempfile
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from dolfinx.mesh import Mesh, MeshTags, entities_to_geometry
from numpy.typing import NDArray

from apfc_fem.core.errors import InputError
from apfc_fem.domain.mesh.base import BaseMesh, row_keys
from apfc_fem.domain.readers import neper
from apfc_fem.domain.readers.abaqus import read_abaqus
from apfc_fem.domain.readers.curved import polygon_warnings
from apfc_fem.domain.readers.elements import Block, Elements, clean
from apfc_fem.domain.readers.exodus import read_exodus
from apfc_fem.domain.readers.gmsh_process import through_gmsh as _through_gmsh
from apfc_fem.domain.readers.meshio_formats import through_meshio
from apfc_fem.domain.readers.msh_entities import entity_groups, group_names
from apfc_fem.domain.readers.nastran import read_nastran
from apfc_fem.domain.readers.universal import read_universal

SCRIPTS = (".geo", ".geo_unrolled")
# The formats that meshio doesn't read, or of which it loses too much.
READERS: dict[str, Callable[[Path], Elements]] = {
    ".inp": read_abaqus,
    ".unv": read_universal,
    **dict.fromkeys((".bdf", ".nas", ".fem"), read_nastran),
    **dict.fromkeys((".e", ".exo", ".ex2"), read_exodus),
}
# A copy has only the corners of its cells, so it says in a comment what the curves gave cause to warn of.
WARNING_PREFIX = "apfc-fem warns: "


@dataclass(frozen=True, eq=False)
class GivenMesh(BaseMesh):
    """A user's mesh, with the ``concerns`` that a run on it warns of."""

    warnings: tuple[str, ...] = ()


def _given(found: Elements) -> GivenMesh:
    mesh = clean(found)
    return GivenMesh(mesh.points, mesh.cells, mesh.groups, tuple(polygon_warnings(mesh, found)))


def read_mesh(path: Path) -> GivenMesh:
    try:
        with path.open("rb") as file:
            head = file.read(4096)
    except OSError as error:
        raise InputError(f"can't read {path}: {error.strerror}") from None
    try:
        mesh = _given(_read(path, head))
    except InputError as error:
        raise InputError(f"can't use {path.name}: {error}") from None
    noted = re.findall(rf"^{WARNING_PREFIX}([^\r\n]*)", head.decode(errors="replace"), re.M)
    return replace(mesh, warnings=(*mesh.warnings, *noted))


def _read(path: Path, head: bytes) -> Elements:
    if (suffix := path.suffix.lower()) in SCRIPTS:
        return _through_gmsh(path)[0]
    try:
        return (_read_msh if b"$MeshFormat" in head else READERS.get(suffix, through_meshio))(path)
    except InputError:
        raise
    except (ValueError, IndexError, OverflowError) as error:
        raise InputError(f"it is damaged ({error})") from None


def _read_msh(path: Path) -> Elements:
    with tempfile.TemporaryDirectory() as folder:
        # gmsh runs a file that doesn't start as a mesh, or an .opt file beside it, as a script.
        data, copy = path.read_bytes(), Path(folder) / "mesh.msh"
        copy.write_bytes(data := data[data.index(b"$MeshFormat") :])
        if b"$EndElements" not in data:
            raise InputError("its elements are missing or cut short; save it again")
        if data.count(b"$EndMeshFormat") > 1 and data.count(b"$EndElements") > 1:
            raise InputError("it holds several meshes, one after another; merge them into one")
        try:
            numbers = neper.node_numbers(data) if neper.has_sets(data) else np.empty(0, int)
            found = through_meshio(copy, "gmsh", entity_groups(data), group_names(data))
        except (ValueError, StopIteration, struct.error):
            # meshio needs no system libraries, but fails on some files that gmsh writes.
            found, numbers = _through_gmsh(copy)
    if neper.has_sets(data):
        neper.add_sets(found, data, numbers)
    return found


def from_dolfinx(mesh: Mesh, tags: tuple[MeshTags, ...]) -> GivenMesh:
    """Each value of the ``tags`` of facets or cells becomes a group. Collective over the mesh's ranks."""
    dim, index, comm = mesh.topology.dim, mesh.geometry.index_map(), mesh.comm
    if mesh.topology.cell_name() not in ("triangle", "tetrahedron"):
        raise InputError(f"needs triangles or tetrahedra, not {mesh.topology.cell_name()} cells")
    # Tags are only numbers of entities, which on another mesh would name other places.
    if any(each.topology is not mesh.topology._cpp_object for each in tags):
        raise InputError("is not the mesh that the tags were made on; make them again on this one")

    def block(nodes: NDArray, values: NDArray, dim: int) -> Block:
        rows = np.concatenate(comm.allgather(index.local_to_global(nodes.ravel()).reshape(nodes.shape)))
        numbers = np.concatenate(comm.allgather(values))
        shape = ("vertex", "line", "triangle", "tetra")[dim]
        return Block(shape, rows, {str(number): numbers == number for number in np.unique(numbers)})

    blocks = [block(mesh.geometry.dofmaps[0], np.empty(0, int), dim)]
    for each in tags:
        mesh.topology.create_connectivity(each.dim, dim)
        corners = entities_to_geometry(mesh, each.dim, each.indices)[:, : each.dim + 1]
        blocks.append(block(corners, each.values, each.dim))
    return _given(Elements(np.concatenate(comm.allgather(mesh.geometry.x[: index.size_local])), blocks))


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
    warnings = mesh.warnings if isinstance(mesh, GivenMesh) else ()
    comments = (f"$Comments\n{WARNING_PREFIX}{warning}\n$EndComments\n" for warning in warnings)
    return "".join(["$MeshFormat\n2.2 0 8\n$EndMeshFormat\n", *comments, *body])
