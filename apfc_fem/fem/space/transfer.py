"""The values of fields at any points: what carries a state from one mesh to the next."""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from apfc_fem.core.errors import RunError
from apfc_fem.core.parallel import exchange
from apfc_fem.domain.mesh.locator import COINCIDENT
from apfc_fem.fem.space.carriers import Carriers
from apfc_fem.fem.space.space import Space

# From rows [point, node of its cell, field], cells and reference coordinates, to a row for each point.
Rule = Callable[[NDArray, NDArray, NDArray], NDArray]


def _plain(space: Space) -> Rule:
    return lambda nodal, _, reference: (space.basis(reference)[0][:, None, :] @ nodal)[:, 0]


def _corner_weights(reference: NDArray) -> NDArray:
    return np.column_stack([1 - reference.sum(axis=1), reference])


def wave_rule(space: Space, waves: NDArray) -> Rule:
    """``waves`` are the columns of their real parts, indexed [kind, amplitude]."""
    if (carriers := space.carriers) is None:
        return _plain(space)

    def rule(nodal: NDArray, cells: NDArray, reference: NDArray) -> NDArray:
        found, given = _plain(space)(nodal, cells, reference), nodal[..., waves] + 1j * nodal[..., waves + 1]
        values = carriers.interpolate(given, cells, space.basis(reference)[0], _corner_weights(reference))
        found[:, waves], found[:, waves + 1] = values.real, values.imag
        return found

    return rule


def distortion_rule(space: Space, carriers: Carriers | None, rest: Rule | None = None) -> Rule:
    """For fields that end with a distortion, which comes in the labeling of the cell."""
    dim, rest = space.dimension, rest or _plain(space)

    def rule(nodal: NDArray, cells: NDArray, reference: NDArray) -> NDArray:
        if carriers is not None:
            distortions = nodal[..., -dim * dim :].reshape(*nodal.shape[:2], dim, dim)
            aligned = carriers.aligned(distortions, cells)
            nodal[..., -dim * dim :] = aligned.reshape(*nodal.shape[:2], dim * dim)
        return rest(nodal, cells, reference)

    return rule


class Sampler:
    """Gives a row of fields for each point; NaN for one in no cell. Building it is collective.

    Finding a node is far cheaper than finding a cell, so points that are ``mostly_nodes`` try that first.
    """

    def __init__(
        self, space: Space, values: NDArray, mostly_nodes: bool = False, rule: Rule | None = None
    ) -> None:
        self._rule = rule or _plain(space)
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
                found[rest[point]] = self._rule(self._rows[space.cell_nodes[cell]], cell, reference)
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


def _moved(old: Space, values: NDArray, new: Space, rule: Rule) -> NDArray:
    moved = Sampler(old, values, True, rule).anywhere(new.points)
    if missed := new.comm.allreduce(int(np.isnan(moved[:, 0]).sum())):
        raise RunError(f"{missed} nodes of the new mesh lie in no cell of the old one")
    return moved


def transfer(old: Space, values: NDArray, new: Space, waves: NDArray | None = None) -> NDArray:
    """The fields on the nodes of ``new``. A missed node is an error, never a silent zero. Collective."""
    rule, before, after = _plain(old) if waves is None else wave_rule(old, waves), old.carriers, new.carriers
    if waves is None or before is None or after is None or not (relabeling := after.basis.relabeling):
        return _moved(old, values, new, rule)
    rows = np.hstack([values, before.distortions.reshape(-1, 4)])
    moved, distortions = np.hsplit(_moved(old, rows, new, distortion_rule(old, before, rule)), [-4])
    steps = relabeling.steps(*map(relabeling.angles, (distortions.reshape(-1, 2, 2), after.distortions)))
    found = relabeling.waves(moved[:, waves] + 1j * moved[:, waves + 1], steps, new.points)
    moved[:, waves], moved[:, waves + 1] = found.real, found.imag
    return moved


def transfer_distortions(old: Space, carriers: Carriers, new: Space) -> NDArray:
    """The distortions of these carriers on the nodes of ``new``. Collective."""
    dim = old.dimension
    rows = carriers.distortions.reshape(-1, dim * dim)
    return _moved(old, rows, new, distortion_rule(old, carriers)).reshape(-1, dim, dim)
