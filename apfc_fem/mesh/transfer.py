"""The values of fields at any points: what carries a state from one mesh to the next."""

import numpy as np
from numpy.typing import NDArray

from apfc_fem.errors import RunError
from apfc_fem.mesh.locator import COINCIDENT
from apfc_fem.mesh.space import Space
from apfc_fem.parallel import exchange


class Sampler:
    """Gives a row of fields for each point; NaN for one in no cell. Building it is collective.

    Finding a node is far cheaper than finding a cell, so points that are ``mostly_nodes`` try that first.
    """

    def __init__(self, space: Space, values: NDArray, mostly_nodes: bool = False) -> None:
        self._space, self._rows = space, space.halo.spread(values).copy()
        self._boxes, self._mostly_nodes = space.boxes, mostly_nodes
        self._gap = COINCIDENT * max(np.abs(box).max() for box in self._boxes if np.isfinite(box).all())

    def here(self, points: NDArray) -> NDArray:
        """Looks in this rank's cells alone."""
        space, found = self._space, np.full((len(points), self._rows.shape[1]), np.nan)
        if len(points) == 0 or len(space.corners) == 0:
            return found
        rest = np.arange(len(points))
        if self._mostly_nodes:
            distance, node = space.node_tree.query(points, distance_upper_bound=self._gap)
            same = np.isfinite(distance)
            found[same], rest = self._rows[space.fold[node[same]]], rest[~same]
        if len(rest):
            point, cell, reference = space.locator.locate(points[rest])
            if len(point):
                found[rest[point]] = (
                    space.basis(reference)[0][:, None, :] @ self._rows[space.cell_nodes[cell]]
                )[:, 0]
        return found

    def anywhere(self, points: NDArray) -> NDArray:
        """Asks other ranks about the points that are not here. Collective."""
        comm, gap, found = self._space.comm, self._gap, self.here(points)
        if comm.size > 1:
            missing = np.flatnonzero(np.isnan(found[:, 0]))
            lost = points[missing]
            asked = [
                missing[((lost >= low - gap) & (lost <= high + gap)).all(axis=1)] for low, high in self._boxes
            ]
            asked[comm.rank] = missing[:0]
            questions = exchange(comm, [points[which] for which in asked])
            for which, answer in zip(
                asked, exchange(comm, [self.here(part) for part in questions]), strict=True
            ):
                known = ~np.isnan(answer[:, 0])
                found[which[known]] = answer[known]
        return found


def transfer(old: Space, values: NDArray, new: Space) -> NDArray:
    """The fields on the nodes of ``new``. A missed node is an error, never a silent zero. Collective."""
    moved = Sampler(old, values, mostly_nodes=True).anywhere(new.points)
    if missed := new.comm.allreduce(int(np.isnan(moved[:, 0]).sum())):
        raise RunError(f"{missed} nodes of the new mesh lie in no cell of the old one")
    return moved
