"""From the elements of a mesh file, as people save them, to a clean simplex mesh with its groups."""

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray
from scipy.spatial import KDTree

from apfc_fem.core.errors import InputError
from apfc_fem.domain.mesh.base import BaseMesh, facet_corners, row_keys
from apfc_fem.domain.mesh.cells import edge_lengths, volumes
from apfc_fem.domain.mesh.locator import Locator
from apfc_fem.initial.context import AXES, typed

# By shape: the dimension and the corners. Corners come first in elements of any order.
SHAPES = {
    "vertex": (0, 1),
    "line": (1, 2),
    "triangle": (2, 3),
    "quad": (2, 4),
    "tetra": (3, 4),
    "pyramid": (3, 5),
    "wedge": (3, 6),
    "hexahedron": (3, 8),
}
FACES: dict[str, list[tuple[int, ...]]] = {
    "pyramid": [(0, 1, 2, 3), (0, 1, 4), (1, 2, 4), (2, 3, 4), (3, 0, 4)],
    "wedge": [(0, 1, 2), (3, 4, 5), (0, 1, 4, 3), (1, 2, 5, 4), (2, 0, 3, 5)],
    "hexahedron": [(0, 1, 2, 3), (4, 5, 6, 7), (0, 1, 5, 4), (1, 2, 6, 5), (2, 3, 7, 6), (3, 0, 4, 7)],
}
# The edges of 2D cells and the faces of 3D ones, in the order in which Abaqus numbers them.
SIDES_OF: dict[str, list[tuple[int, ...]]] = {
    "triangle": [(0, 1), (1, 2), (2, 0)],
    "quad": [(0, 1), (1, 2), (2, 3), (3, 0)],
    "tetra": [(0, 1, 2), (0, 3, 1), (1, 3, 2), (2, 3, 0)],
    **FACES,
}
# Coordinates that differ by less than this share of the mesh's size are equal.
ROUND_OFF = 1e-9


@dataclass(frozen=True)
class Block:
    """Elements of one shape, with the masks of those that are in each group."""

    shape: str
    nodes: NDArray
    groups: dict[str, NDArray]


@dataclass
class Elements:
    """What a file holds.

    Attributes:
        node_sets: Each names the part of the boundary whose corners are all in it.
        outer: Sides of cells, which count only where they lie on the boundary.
        curved: The same boundary in elements of second order, if the ``blocks`` aren't.
    """

    points: NDArray
    blocks: list[Block]
    node_sets: dict[str, NDArray] = field(default_factory=dict)
    outer: list[Block] = field(default_factory=list)
    curved: "Elements | None" = None


def side_block(corners: NDArray, name: str) -> Block:
    """Edges or faces that are all in one group."""
    shape = {2: "line", 3: "triangle", 4: "quad"}.get(corners.shape[1], "polygon")
    return Block(shape, corners, {name: np.ones(len(corners), bool)})


def clean(found: Elements) -> BaseMesh:
    points, blocks = found.points, found.blocks
    for block in blocks:
        if block.shape not in SHAPES:
            raise InputError(
                f"it has {block.shape} cells; use triangles, quadrilaterals or the usual 3D cells"
            )
    blocks = [block for block in blocks if len(block.nodes)]
    dim = max((SHAPES[block.shape][0] for block in blocks), default=0)
    if dim < 2:
        raise InputError(
            "it has no 2D or 3D cells. Once there is a physical group, gmsh saves only what is in one: "
            "add a Physical Surface or Physical Volume, and mesh in 2D or 3D"
        )
    if any(block.nodes.min() < 0 or block.nodes.max() >= len(points) for block in blocks):
        raise InputError("its cells name nodes that it doesn't have; it is damaged")
    cells, cell_groups = _simplices(points, blocks, dim)
    if not len(cells):
        raise InputError("all of its cells are flat, for they name their nodes twice; mesh it again")
    _, first, copies = np.unique(row_keys(np.sort(cells, axis=1)), return_index=True, return_inverse=True)
    used, renumbered = np.unique(cells[first], return_inverse=True)
    mesh = BaseMesh(_coordinates(points[used], dim), renumbered.reshape(-1, dim + 1))
    _refuse_faults(mesh)
    for name, mask in cell_groups.items():  # gmsh 2.2 repeats a cell for each group that it is in
        mesh.groups[name] = np.bincount(copies, mask, len(first)) > 0
    ours = row_keys(np.sort(used[mesh.cells][:, facet_corners(dim)], axis=2))

    def marked(sides: list[Block], among: NDArray) -> dict[str, NDArray]:
        facets, groups = _simplices(points, sides, dim - 1)
        masks = {name: np.zeros(ours.shape, bool) for name in groups}
        for name, mask in groups.items():
            masks[name][among] = np.isin(ours[among], row_keys(np.sort(facets[mask], axis=1)))
        return masks

    walls, outside = marked(blocks, np.ones(ours.shape, bool)), mesh.sharing == 1
    for name, mask in marked(found.outer, outside).items():
        walls[name] = walls.get(name, False) | mask
    spanned = marked(_spanned(found, dim, used[mesh.facets[outside]]), outside) if found.node_sets else {}
    for name, mask in spanned.items():
        # A set may be saved both as cells and as all their nodes. It is then a region, and no wall.
        region = (
            name in mesh.groups and np.isin(used[mesh.cells[mesh.groups[name]]], found.node_sets[name]).all()
        )
        if mask.any() and not region and (walls.setdefault(name, mask) != mask).any():
            walls[f"{name}:nodes"] = mask
    for name, mask in walls.items():
        if name in mesh.groups:  # gmsh numbers the groups of each dimension from 1
            mesh.groups[f"{name}:cells"] = mesh.groups[name]
        mesh.groups[name] = mask
    return mesh


def _spanned(found: Elements, dim: int, boundary: NDArray) -> list[Block]:
    """The sides between nodes of the ``boundary``, each in the node sets that hold all of its corners.

    They are those of the uncut cells, for three corners of a quadrilateral don't claim half of it.
    """
    on_boundary, sides = np.isin(np.arange(len(found.points)), boundary), []
    for block in (block for block in found.blocks if SHAPES[block.shape][0] == dim and len(block.nodes)):
        for side in SIDES_OF[block.shape]:
            corners = block.nodes[:, side][on_boundary[block.nodes[:, side]].all(axis=1)]
            for name, members in found.node_sets.items():
                if (held := np.isin(corners, members).all(axis=1)).any():
                    sides.append(side_block(corners[held], name))
    return sides


def _simplices(points: NDArray, blocks: list[Block], dim: int) -> tuple[NDArray, dict[str, NDArray]]:
    """The elements of one dimension, cut into simplices, and the groups of those."""
    blocks = [block for block in blocks if SHAPES[block.shape][0] == dim]
    parts = []
    for block in blocks:
        cells, parent = _cut(points, block.shape, block.nodes[:, : SHAPES[block.shape][1]].astype(np.int64))
        # A quadrilateral or a brick may name a node twice, to stand for a cell with fewer corners.
        whole = np.diff(np.sort(cells, axis=1)).all(axis=1) | (SHAPES[block.shape][1] == dim + 1)
        parts.append((cells[whole], parent[whole]))
    starts = np.cumsum([0, *(len(parent) for _, parent in parts)])
    groups: dict[str, NDArray] = {}
    for block, (_, parent), start in zip(blocks, parts, starts, strict=False):
        for name, mask in block.groups.items():
            if mask.any():
                groups.setdefault(name, np.zeros(starts[-1], bool))[start : start + len(parent)] = mask[
                    parent
                ]
    return np.concatenate([np.empty((0, dim + 1), np.int64), *(cells for cells, _ in parts)]), groups


def _cut(points: NDArray, shape: str, nodes: NDArray) -> tuple[NDArray, NDArray]:
    """Simplices, and the element that each comes from."""
    index = np.arange(len(nodes))
    if shape == "quad":
        # Either diagonal may be the one inside a dented quadrilateral, so cut at the dent.
        corners = np.pad(points[nodes], ((0, 0), (0, 0), (0, 3 - points.shape[1])))
        turns = np.cross(corners - np.roll(corners, 1, axis=1), np.roll(corners, -1, axis=1) - corners)
        dents = np.einsum("qcd,qd->qc", turns, turns.sum(axis=1)) <= 0
        return _halves(
            nodes, np.where(dents.any(axis=1), dents.argmax(axis=1), nodes.argmin(axis=1))
        ), np.tile(index, 2)
    if shape not in FACES:
        return nodes, index
    # Cones from the lowest node to the faces, each cut from its own lowest node, fit between neighbours.
    faces = [nodes[:, face] for face in FACES[shape]]
    triangles = np.concatenate(
        [face if face.shape[1] == 3 else _halves(face, face.argmin(axis=1)) for face in faces]
    )
    parent = np.tile(index, len(triangles) // len(nodes))
    apex = nodes.min(axis=1)[parent]
    apart = (triangles != apex[:, None]).all(axis=1)
    return np.column_stack([apex, triangles])[apart], parent[apart]


def _halves(quads: NDArray, start: NDArray) -> NDArray:
    turned = np.take_along_axis(quads, (start[:, None] + np.arange(4)) % 4, axis=1)
    return np.concatenate([turned[:, [0, 1, 2]], turned[:, [0, 2, 3]]])


def _coordinates(points: NDArray, dim: int) -> NDArray:
    if not np.isfinite(points).all():
        raise InputError("some of its coordinates are not finite")
    spans = np.ptp(points, axis=0)
    if points.shape[1] > dim and spans[2] > 1e3 * ROUND_OFF * spans.max():
        if spans.min() <= 1e3 * ROUND_OFF * spans.max():
            raise InputError(
                f"it lies in a plane of constant {AXES[spans.argmin()]}; turn it into the x–y plane"
            )
        raise InputError(
            "it is a curved surface, with no cells inside. For a 3D body, mesh the volume, and if there are "
            "physical groups add a Physical Volume"
        )
    return np.array(points[:, :dim], dtype=float)


def _refuse_faults(mesh: BaseMesh) -> None:
    points, corners = mesh.points, mesh.points[mesh.cells]
    flat = volumes(corners) <= ROUND_OFF * edge_lengths(corners).max(axis=1) ** points.shape[1]
    for cell in corners[flat][:1]:
        raise InputError(
            f"{flat.sum()} of its cells are flat, one of them at {typed(cell.mean(axis=0))}; mesh it again"
        )
    for cell in corners[(mesh.sharing > 2).any(axis=1)][:1]:
        raise InputError(f"its cells overlap near {typed(cell.mean(axis=0))}; mesh each region once")
    centers = corners.mean(axis=1)
    locator = Locator(corners)
    for center in centers[locator.covered_twice(centers)][:1]:
        raise InputError(
            f"its cells overlap near {typed(center)}; in gmsh, join shapes with BooleanFragments"
        )
    for pair in KDTree(points).query_pairs(ROUND_OFF * np.ptp(points, axis=0).max(), output_type="ndarray")[
        :1
    ]:
        raise InputError(
            f"it has two nodes at {typed(points[pair[0]])}: either a crack, or parts that aren't joined; "
            "give a crack a width, or join the parts (in gmsh, with Coherence)"
        )
    centers = points[mesh.facets[mesh.sharing == 1]].mean(axis=1)
    for center in centers[locator.covered_twice(centers)][:1]:
        raise InputError(
            f"its cells touch near {typed(center)} without sharing their nodes, which would be a crack; "
            "merge the parts, and mesh them as one"
        )
