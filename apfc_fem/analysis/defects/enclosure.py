"""Telling a core from the liquid, in which amplitudes have zeros too."""

import numpy as np
from numpy.typing import NDArray

from apfc_fem.analysis.defects.burgers_basis import BurgersBasis
from apfc_fem.analysis.defects.circle import circle
from apfc_fem.analysis.state import State
from apfc_fem.models.thermo.crystal import CRYSTALLINE

# The directions around a zero, and in core lengths the distances along each at which crystal is looked
# for. They are tried in this order. The last lies between the cores of a dense grain boundary.
RAYS, DISTANCES = 8, (3.0, 6.0, 4.5, 1.5)
# In core lengths, the side of the boxes in which one zero is asked for all in 3D.
STRETCH = 2.0
# No line runs this way by symmetry.
ASKEW = np.array([1, np.e, np.pi**2])


def enclosed(state: State, burgers_basis: BurgersBasis, ends: NDArray) -> tuple[NDArray, NDArray]:
    """Whether its solid or a wall lies on every side of each zero, and whether it lies in a mere sheet
    without crystal. Ranks give the same zeros. Collective.
    """
    if state.model.dimension == 2:
        liquid = _liquid(state, burgers_basis, ends)
    else:
        places, side = ends.mean(axis=1), STRETCH * state.model.scales.core_length
        boxes = np.floor((places - places.min(axis=0)) / side + 0.1).astype(int)
        boxes = np.ravel_multi_index(tuple(boxes.T), boxes.max(axis=0) + 1)
        _, asked, answer = np.unique(boxes, return_index=True, return_inverse=True)
        liquid = _liquid(state, burgers_basis, ends[asked])[answer]
        # Where the answer changes each zero speaks for itself, so that the boxes leave no trace.
        wet = liquid.any(axis=1)
        if wet.any() and not wet.all():
            near = np.empty(len(wet), dtype=bool)
            for own in (wet, ~wet):
                near[own] = state.torus.nearest(places[~own], places[own], side)[0] < side
            if near.any():
                liquid[near] = _liquid(state, burgers_basis, ends[near])
    across = liquid & np.roll(liquid, RAYS // 2, axis=1)
    solid = ~(liquid | np.roll(liquid, RAYS // 2, axis=1))
    return ~liquid.any(axis=1), (across & np.roll(solid, RAYS // 4, axis=1)).any(axis=1)


def _liquid(state: State, burgers_basis: BurgersBasis, ends: NDArray) -> NDArray:
    """For each zero and each ray from it, whether that meets neither crystal nor a wall. Collective."""
    model, comm = state.model, state.space.comm
    ends = np.array_split(ends, comm.size)[comm.rank]
    places, across = ends.mean(axis=1), np.broadcast_to(np.eye(2), (len(ends), 2, 2))
    if model.dimension == 3:
        along = ends[:, 1] - ends[:, 0]
        along[~along.any(axis=1), 0] = 1
        first = np.cross(along, ASKEW)
        across = np.stack([first, np.cross(along, first)], axis=1)
        across = across / np.linalg.norm(across, axis=2, keepdims=True)
    rays = model.scales.core_length * circle(RAYS) @ across
    squares = state.eta.view(float) ** 2 @ np.repeat(1.0 * burgers_basis.marks, 2)
    solid = burgers_basis.amplitudes**2 @ burgers_basis.marks
    liquid = np.ones(rays.shape[:2], dtype=bool)
    for distance in DISTANCES:
        points = (places[:, None] + distance * rays)[liquid]
        liquid[liquid] = state.interpolate(squares, points) < CRYSTALLINE**2 * solid
        if not comm.allreduce(int(liquid.sum())):
            break
    return np.concatenate(comm.allgather(liquid))
