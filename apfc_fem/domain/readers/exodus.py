"""The nodes, blocks and sets of an Exodus file. meshio drops its side sets, and may misname its node sets."""

from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from apfc_fem.core.errors import InputError
from apfc_fem.domain.readers.elements import SHAPES, SIDES_OF, Block, Elements, side_block

# By the first three letters of an element's type.
KINDS = {
    **dict.fromkeys(("SPH", "CIR"), "vertex"),
    **dict.fromkeys(("BAR", "BEA", "TRU", "EDG"), "line"),
    **dict.fromkeys(("QUA", "SHE"), "quad"),
    **{shape[:3].upper(): shape for shape in ("triangle", "tetra", "pyramid", "wedge", "hexahedron")},
}
SIDES: dict[str, list[tuple[int, ...]]] = {
    **SIDES_OF,
    "tetra": [(0, 1, 3), (1, 2, 3), (0, 3, 2), (0, 2, 1)],
    "pyramid": [(0, 1, 4), (1, 2, 4), (2, 3, 4), (0, 4, 3), (0, 3, 2, 1)],
    "wedge": [(0, 1, 4, 3), (1, 2, 5, 4), (0, 3, 5, 2), (0, 2, 1), (3, 4, 5)],
    "hexahedron": [(0, 1, 5, 4), (1, 2, 6, 5), (2, 3, 7, 6), (0, 4, 7, 3), (0, 3, 2, 1), (4, 5, 6, 7)],
}
Variables = dict[str, NDArray]


def _variables(path: Path) -> tuple[Variables, dict[str, str]]:
    """Those of the mesh, and the type of each block. netCDF has a format of its own, and one on HDF5."""
    import h5py
    from scipy.io import netcdf_file

    wanted = ("coord", "connect", "eb_", "ns_", "ss_", "node_ns", "elem_ss", "side_ss")
    try:
        if h5py.is_hdf5(path):
            with h5py.File(path, "r") as file:
                found = {name: file[name][()] for name in file if name.startswith(wanted)}
                kinds = {name: file[name].attrs.get("elem_type") for name in found}
        else:
            with path.open("rb") as stream:
                if stream.read(4) == b"CDF\x05":
                    raise InputError("it is in netCDF's format CDF-5; convert it with: nccopy -k nc4")
                stream.seek(0)
                held = netcdf_file(stream, mmap=False).variables
            found = {name: held[name].data for name in held if name.startswith(wanted)}
            kinds = {name: getattr(held[name], "elem_type", None) for name in found}
    except (OSError, TypeError, KeyError):
        raise InputError("it is damaged, or no Exodus file") from None
    return found, {name: np.array(kind, str).item().upper() for name, kind in kinds.items()}


def _groups(found: Variables, prefix: str, members: str) -> Iterator[tuple[str, str]]:
    """The variable of each block or set that isn't empty, and its name, or else its number."""
    names = found.get(f"{prefix}_names")
    for place in sorted(int(key[len(members) :]) for key in found if key.startswith(members)):
        name = b"" if names is None else names[place - 1].tobytes().partition(b"\0")[0].strip()
        number = found[f"{prefix}_prop1"][place - 1] if f"{prefix}_prop1" in found else place
        yield f"{members}{place}", name.decode(errors="replace") or str(number)


def read_exodus(path: Path) -> Elements:
    found, kinds = _variables(path)
    axes = found.get("coord", [found[f"coord{axis}"] for axis in "xyz" if f"coord{axis}" in found])
    mesh, types = Elements(np.array(axes, float).T, []), []
    for key, name in _groups(found, "eb", "connect"):
        if (shape := KINDS.get(kinds[key][:3])) is None:
            raise InputError(f"it has elements of type {kinds[key]}; use triangles or the usual cells")
        nodes = found[key].astype(np.int64) - 1
        mesh.blocks.append(Block(shape, nodes, {name: np.ones(len(nodes), bool)}))
        types.append(kinds[key])
    node_sets = defaultdict(list)
    for key, name in _groups(found, "ns", "node_ns"):
        node_sets[name].append(found[key] - 1)
    mesh.node_sets = {name: np.concatenate(members) for name, members in node_sets.items()}
    mesh.blocks += _sides(found, mesh.blocks, types, len(axes))
    return mesh


def _sides(found: Variables, cells: list[Block], types: list[str], dim: int) -> list[Block]:
    starts, listed = np.cumsum([0, *(len(block.nodes) for block in cells)]), []
    for key, name in _groups(found, "ss", "elem_ss"):
        elements, numbers = found[key] - 1, found[key.replace("elem", "side")]
        for block, kind, start in zip(cells, types, starts, strict=False):
            held = (start <= elements) & (elements < start + len(block.nodes))
            for number in np.unique(numbers[held]) if SHAPES[block.shape][0] > 1 else ():
                nodes = block.nodes[elements[held & (numbers == number)] - start]
                listed.append((name, kind, block.shape, number, nodes))
    # A shell's first two sides are its faces, and its edges follow. Of triangles with three coordinates,
    # some programs number the sides so, and others don't. Only a side above the third tells.
    either = {kind for kind in types if dim == 3 and kind.startswith("TRI") and "SHELL" not in kind}
    shells = {kind for _, kind, _, number, _ in listed if "SHELL" in kind or (kind in either and number > 3)}
    unclear = {name for name, kind, *_ in listed if kind in either - shells}
    blocks = []
    for name, kind, shape, number, nodes in listed:
        sides = [tuple(range(SHAPES[shape][1]))] * 2 * (kind in shells) + SIDES[shape]
        if not 1 <= number <= len(sides):
            raise InputError(f"the side set {name} names side {number} of a {shape}")
        if name not in unclear:  # else it makes no group, so a wall of this name is refused
            blocks.append(side_block(nodes[:, sides[number - 1]], name))
    return blocks
