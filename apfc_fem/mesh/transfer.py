"""The values of fields at any points: what carries a state from one mesh to the next."""

import numpy as np
from dolfinx import geometry
from numpy.typing import NDArray
from scipy.spatial import KDTree

from apfc_fem.errors import RunError
from apfc_fem.mesh.space import Space
from apfc_fem.parallel import bounding_boxes, exchange

# Points count as one if they are this close, in units of the largest coordinate.
COINCIDENT = 1e-12
# A point is in a cell if no barycentric coordinate is below minus this.
INSIDE = 1e-8


def evaluate(space: Space, values: NDArray, points: NDArray) -> NDArray:
    """The fields at this rank's ``points``, which may lie on any rank; NaN outside the mesh. Collective."""
    comm = space.comm
    boxes = bounding_boxes(comm, space.points)
    gap = COINCIDENT * max(np.abs(box).max() for box in boxes if np.isfinite(box).all())
    rows = space.halo.spread(values)
    found = _evaluate_here(space, rows, points, gap)
    if comm.size > 1:
        missing = np.flatnonzero(np.isnan(found[:, 0]))
        lost = points[missing]
        asked = [
            missing[((lost >= lower - gap) & (lost <= upper + gap)).all(axis=1)] for lower, upper in boxes
        ]
        asked[comm.rank] = missing[:0]
        questions = exchange(comm, [points[which] for which in asked])
        replies = _evaluate_here(space, rows, np.concatenate(questions), gap)
        answers = exchange(comm, np.split(replies, np.cumsum([len(part) for part in questions])[:-1]))
        for which, answer in zip(asked, answers, strict=True):
            known = ~np.isnan(answer[:, 0])
            found[which[known]] = answer[known]
    return found


def transfer(old: Space, values: NDArray, new: Space) -> NDArray:
    """The fields on the nodes of ``new``. A missed node is an error, never a silent zero. Collective."""
    moved = evaluate(old, values, new.points[: new.owned])
    if missed := new.comm.allreduce(int(np.isnan(moved[:, 0]).sum())):
        raise RunError(f"{missed} nodes of the new mesh lie in no cell of the old one")
    return moved


def _evaluate_here(space: Space, rows: NDArray, points: NDArray, gap: float) -> NDArray:
    found = np.full((len(points), rows.shape[1]), np.nan)
    if len(points) == 0 or len(space.corners) == 0:
        return found
    # Most nodes of one mesh are nodes of the next, and finding those is far cheaper than finding cells.
    distance, node = KDTree(space.points, balanced_tree=False).query(points, distance_upper_bound=gap)
    same = np.isfinite(distance)
    found[same] = rows[node[same]]
    rest = np.flatnonzero(~same)
    if len(rest):
        point, cell, reference = _locate(space, points[rest], gap)
        found[rest[point]] = (space.basis(reference)[0][:, None, :] @ rows[space.cell_nodes[cell]])[:, 0]
    return found


def _locate(space: Space, points: NDArray, gap: float) -> tuple[NDArray, NDArray, NDArray]:
    """Which of the points lie in a cell of this rank, that cell, and their reference coordinates."""
    tree = geometry.bb_tree(space.mesh, space.dimension, padding=gap)
    candidates = geometry.compute_collisions_points(tree, np.pad(points, ((0, 0), (0, 3 - space.dimension))))
    point, cell = np.repeat(np.arange(len(points)), np.diff(candidates.offsets)), candidates.array
    reference = np.einsum("pd,pdr->pr", points[point] - space.corners[cell, 0], space.reference_maps[cell])
    inside = np.flatnonzero((reference.min(axis=1) >= -INSIDE) & (reference.sum(axis=1) <= 1 + INSIDE))
    first = inside[np.unique(point[inside], return_index=True)[1]]
    return point[first], cell[first], reference[first]
