"""How far the flat facets of a mesh lie from the curved boundary that its file describes.

Each mesh of a run is nested in the base mesh, so that fields pass between them exactly. The boundary
therefore stays the base mesh's polygon.
"""

from itertools import combinations, pairwise

import numpy as np
from numpy.typing import NDArray
from scipy.spatial import KDTree

from apfc_fem.domain.mesh.base import BaseMesh
from apfc_fem.domain.readers.elements import SHAPES, SIDES_OF, Block, Elements
from apfc_fem.initial.context import typed

# Half the spacing of the lattice planes: a wider gap adds or removes a layer of atoms.
MOST_GAP = np.pi
# The turn from one facet to the next, in degrees. A circle of twelve sides lacks 4.5 % of its area.
MOST_TURN = 29.0
# The nodes of a complete element of order p.
NODES = {
    "line": lambda p: p + 1,
    "triangle": lambda p: (p + 1) * (p + 2) // 2,
    "quad": lambda p: (p + 1) ** 2,
    "tetra": lambda p: (p + 1) * (p + 2) * (p + 3) // 6,
    "pyramid": lambda p: (p + 1) * (p + 2) * (2 * p + 3) // 6,
    "wedge": lambda p: (p + 1) ** 2 * (p + 2) // 2,
    "hexahedron": lambda p: (p + 1) ** 3,
}


def _arcs(points: NDArray, block: Block) -> tuple[NDArray, NDArray]:
    """For each node on an edge: the middle of the edge's chord, and the way from there to the arc."""
    sides = SIDES_OF.get(block.shape, [(0, 1)])
    edges = np.array(sorted({tuple(sorted(pair)) for side in sides for pair in pairwise((*side, side[0]))}))
    corners, count = SHAPES[block.shape][1], block.nodes.shape[1]
    complete = (p - 1 for p in range(2, 11) if NODES[block.shape](p) == count)
    each = next(complete, max(1, (count - corners) // len(edges)))
    start, end = points[block.nodes[:, edges[:, 0]]], points[block.nodes[:, edges[:, 1]]]
    length, cell = np.linalg.norm(end - start, axis=2).clip(1e-300), np.arange(len(start))
    middles, offsets = [], []
    # The nodes on edges follow the corners, but formats order them differently. Each belongs to the edge
    # to which it adds the least detour.
    for column in block.nodes[:, corners : corners + each * len(edges)].T:
        node = points[column]
        path = np.linalg.norm(node[:, None] - start, axis=2) + np.linalg.norm(node[:, None] - end, axis=2)
        edge = (path / length).argmin(axis=1)
        a, chord = start[cell, edge], (end - start)[cell, edge]
        share = (((node - a) * chord).sum(axis=1) / length[cell, edge] ** 2).clip(0.05, 0.95)[:, None]
        middles.append(a + chord / 2)
        offsets.append((node - a - share * chord) / (4 * share * (1 - share)))  # as on a parabola
    return np.concatenate(middles), np.concatenate(offsets)


def _gaps(mesh: BaseMesh, middles: NDArray, offsets: NDArray) -> tuple[NDArray, NDArray, NDArray]:
    """For each edge of each facet on the boundary: its middle, its length, and its distance from the arc."""
    facets, dim = mesh.points[mesh.facets[mesh.sharing == 1]], mesh.points.shape[1]
    spans = facets[:, 1:] - facets[:, :1]
    normals = np.cross(spans[:, 0], spans[:, 1]) if dim == 3 else spans[:, 0, ::-1] * [1, -1]
    normals /= np.linalg.norm(normals, axis=1, keepdims=True)
    ends = facets[:, list(combinations(range(dim), 2))]
    places, lengths = ends.mean(axis=2), np.linalg.norm(ends[:, :, 1] - ends[:, :, 0], axis=2)
    distance, arc = KDTree(middles[:, :dim]).query(places)
    # An arc that bends within a flat face leaves the domain as it is.
    gaps = np.abs(np.einsum("fed,fd->fe", offsets[arc, :dim], normals)) * (distance < 1e-6 * lengths)
    return places.reshape(-1, dim), lengths.ravel(), gaps.ravel()


def polygon_warnings(mesh: BaseMesh, found: Elements) -> list[str]:
    arcs = [
        _arcs(np.asarray(source.points, float), block)
        for source in (found, found.curved or Elements(found.points, []))
        for block in source.blocks
        if block.shape in NODES and len(block.nodes) and block.nodes.shape[1] > SHAPES[block.shape][1]
    ]
    if not arcs:
        return []
    places, lengths, gaps = _gaps(mesh, *map(np.concatenate, zip(*arcs, strict=True)))
    turns = np.degrees(4 * np.arctan(2 * gaps / lengths))
    shorter = np.maximum(np.sqrt(gaps / MOST_GAP), turns / MOST_TURN)
    if shorter[worst := shorter.argmax()] <= 1:
        return []
    return [
        f"the mesh's curved boundary stays a polygon, however it is refined: near {typed(places[worst])} it "
        f"lies {gaps[worst]:.2g} from the curve, with corners of {turns[worst]:.0f}°; make the cells there "
        f"shorter than {0.9 * lengths[worst] / shorter[worst]:.3g} (in gmsh, with Mesh.MeshSizeFromCurvature)"
    ]
