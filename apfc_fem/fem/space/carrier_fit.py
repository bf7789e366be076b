"""The carriers that suit a state: the slope of its crystal, smoothed, and continued into the liquid."""

import basix
import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from apfc_fem.crystal.relabeling import STEP, Relabeling
from apfc_fem.domain.mesh.cells import CELL_TYPE, inverses
from apfc_fem.fem.space.carriers import Basis, Carriers
from apfc_fem.fem.space.phase_gradients import PhaseGradients
from apfc_fem.fem.space.space import Space
from apfc_fem.fem.space.transfer import carry_slopes, transfer

# Means over the cells around each corner. They even out the swirl around a core, which would not move with
# it, and carry the slope of a crystal ahead of its front.
PASSES = 16
# Where the amplitudes stay below this share of a faint one, the slopes are left as they are.
UNHEARD = 0.1
# A node changes its description once its crystal is this far beyond half a step, in radians.
RELUCTANCE = np.radians(4)
# Where the crystals around a node leave its angle open, as between two that are 30° apart, the old one counts
# this much. Each change of mind there would tear the crystal.
LOYALTY = 0.3


def tuned(space: Space, carriers: Carriers, currents: PhaseGradients, faint: float) -> Carriers:
    """Those that suit the currents, on the same space, and in the same descriptions. Collective."""
    basis, dim, floor = carriers.basis, space.dimension, (UNHEARD * faint) ** 2
    G, old = basis.vectors, carriers.middles
    # A fit by least squares, in which a faint amplitude counts little.
    normal = (currents.squares @ (G[:, :, None] * G[:, None]).reshape(len(G), -1)).reshape(-1, dim, dim)
    slopes = inverses(normal + floor * np.eye(dim)) @ (G.T @ currents.flows + floor * old)
    weights = currents.squares @ np.ones((len(G), 1))
    sums = _smoothed(space, weights * np.column_stack([_marks(basis, slopes), np.ones(len(slopes))]))
    before = _marks(basis, carriers.rows)
    marks = (sums[:, :-1] + floor * before) / (sums[:, -1:] + floor)
    if basis.relabeling:
        marks += LOYALTY * (1 - np.hypot(*marks.T))[:, None] * before
    return Carriers(space, basis, _slopes(basis, _straightened(space, marks), carriers.slopes))


def carried(old: Space, fresh: Carriers, new: Space) -> Carriers:
    """The ``fresh`` carriers of the ``old`` space, on a ``new`` one. Collective."""
    basis = fresh.basis
    marks = new.halo.spread(transfer(old, _marks(basis, fresh.slopes), new)).copy()
    near = carry_slopes(old, fresh, new) if basis.relabeling else None
    return Carriers(new, basis, reduced(basis, _slopes(basis, _straightened(new, marks), near)))


def _marks(basis: Basis, slopes: NDArray) -> NDArray:
    """Rows of numbers that can be averaged. With a relabeling they are the same in every description."""
    if basis.relabeling is None:
        return slopes.reshape(len(slopes), slopes.shape[-1] ** 2)
    return np.exp(6j * basis.relabeling.angles(slopes))[:, None].view(float)


def _slopes(basis: Basis, marks: NDArray, near: NDArray | None) -> NDArray:
    """The reverse, in the description that is nearest to the slopes ``near``."""
    if basis.relabeling is None or near is None:
        return marks.reshape(len(marks), *[basis.vectors.shape[1]] * 2)
    angles, relabeling = np.arctan2(marks[:, 1], marks[:, 0]) / 6, basis.relabeling
    return relabeling.turned(angles + STEP * relabeling.steps(angles, relabeling.angles(near)))


def reduced(basis: Basis, slopes: NDArray) -> NDArray:
    """With a relabeling, in descriptions that are near enough to their references."""
    if basis.relabeling is None:
        return slopes
    steps = basis.relabeling.steps(basis.relabeling.angles(slopes))
    return basis.relabeling.slopes(slopes, steps * outworn(basis.relabeling, slopes))


def outworn(relabeling: Relabeling, slopes: NDArray) -> NDArray:
    """Marks those that are due for another description."""
    return np.abs(relabeling.angles(slopes)) > STEP / 2 + RELUCTANCE


def _smoothed(space: Space, values: NDArray) -> NDArray:
    """From a row for each cell to one for each node, owned and ghost. Only those of corners are set."""
    corners, rows = space.cell_nodes[:, : space.dimension + 1], space.owned + space.index_map.num_ghosts
    starts = np.arange(0, corners.size + 1, corners.shape[1])
    means = sparse.csr_array(
        (np.full(corners.size, 1 / corners.shape[1]), corners.ravel(), starts), (len(corners), rows)
    )

    def summed(in_cells: NDArray) -> NDArray:
        return space.halo.spread(space.halo.collect(means.T @ (space.volumes[:, None] * in_cells)))

    volumes = summed(np.ones((len(corners), 1))) + 1e-300
    nodal = summed(values) / volumes
    for _ in range(PASSES - 1):
        nodal = summed(means @ nodal) / volumes
    return nodal


def _straightened(space: Space, rows: NDArray) -> NDArray:
    """The owned rows, with those in the middle of edges replaced by the mean of the ends."""
    nodes, dim = space.cell_nodes, space.dimension
    for middle, (start, end) in enumerate(basix.topology(CELL_TYPE[dim])[1] * (space.degree - 1), dim + 1):
        rows[nodes[:, middle]] = (rows[nodes[:, start]] + rows[nodes[:, end]]) / 2
    return rows[: space.owned]
