"""The formats that meshio reads, with the groups that each keeps in its own way."""

import io
import re
from contextlib import redirect_stderr, redirect_stdout
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from apfc_fem.core.errors import InputError
from apfc_fem.domain.readers.elements import SHAPES, Block, Elements
from apfc_fem.domain.readers.meshio_losses import opened, refuse_after, refuse_before
from apfc_fem.domain.readers.msh_entities import Entities, Names

# The cell data in which formats keep the number of a group.
NUMBERED_GROUPS = (
    *("gmsh:physical", "medit:ref", "tetgen:ref", "su2:tag", "netgen:index", "CellEntityIds"),
    *("avsucd:material", "ugrid:ref"),
)


def through_meshio(
    path: Path, file_format: str | None = None, entities: Entities | None = None, names: Names | None = None
) -> Elements:
    import meshio

    said = io.StringIO()
    try:
        refuse_before(path)
        with redirect_stdout(said), redirect_stderr(said), opened(path, file_format) as source:
            mesh = meshio.read(*source)
    except InputError:
        raise
    except ImportError as error:
        raise InputError(
            f"meshio needs {error.name} for this format; run: pip install {error.name}"
        ) from None
    except (Exception, SystemExit) as error:  # meshio prints what went wrong, and exits
        reason = " ".join(said.getvalue().split()) if isinstance(error, SystemExit) else error
        raise InputError(f"it is damaged, or in no format that meshio reads ({reason})") from None
    refuse_after(said.getvalue())
    if (suffix := path.suffix.lower()) == ".f3grid":  # its sets count the cells through all blocks
        starts = np.cumsum([0, *map(len, mesh.cells)])
        for name, sets in mesh.cell_sets.items():
            mesh.cell_sets[name] = [members - start for members, start in zip(sets, starts, strict=False)]
    known = {tuple(value): name for name, value in mesh.field_data.items() if np.shape(value) == (2,)}
    blocks = [_block(mesh, i, entities, known | (names or {})) for i in range(len(mesh.cells))]
    if suffix == ".su2":
        _name_markers(path, blocks)
    node_sets = {name: np.asarray(nodes) for name, nodes in mesh.point_sets.items() if name}
    if suffix == ".med" and "point_tags" in mesh.point_data:
        masks = _families(mesh.point_data["point_tags"], mesh.point_tags)
        node_sets = {name: np.flatnonzero(mask) for name, mask in masks.items()}
    return Elements(mesh.points[:, :3] if mesh.points.ndim == 2 else mesh.points, blocks, node_sets)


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
    if "cell_tags" in mesh.cell_data:
        groups |= _families(mesh.cell_data["cell_tags"][i], getattr(mesh, "cell_tags", {}))
    return Block(shape, nodes, groups)


def _families(numbers: NDArray, families: dict[int, list[str]]) -> dict[str, NDArray]:
    """In MED each member has one family, and a family lists the groups that it is in."""
    names = dict.fromkeys(name for listed in families.values() for name in listed)
    return {name: np.isin(numbers, [n for n in families if name in families[n]]) for name in names}


def _name_markers(path: Path, blocks: list[Block]) -> None:
    """meshio gives each named marker of SU2 the number after that of the marker before it."""
    names: dict[str, str] = {}
    number = 0
    for name in re.findall(r"(?m)^\s*MARKER_TAG\s*=\s*(.*\S)", path.read_text(errors="replace")):
        number = int(name) if name.isdecimal() else number + 1
        if (other := names.setdefault(str(number), name)) != name:
            raise InputError(f"meshio would merge its markers {other} and {name}; give both a name")
    for block in blocks:
        block.groups.update({names[key]: mask for key, mask in block.groups.items() if key in names})
