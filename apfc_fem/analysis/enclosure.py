"""Telling a core from the liquid, in which amplitudes have zeros too."""

import numpy as np
from numpy.typing import NDArray

from apfc_fem.analysis.circle import circle
from apfc_fem.analysis.elastic import SOUND
from apfc_fem.analysis.state import State
from apfc_fem.analysis.tracers import Tracers

# The directions around a zero, and in core lengths the distances along each at which crystal is looked
# for. They are tried in this order. The last lies between the cores of a dense grain boundary.
RAYS, DISTANCES = 8, (3.0, 6.0, 4.5, 1.5)


def enclosed(state: State, tracers: Tracers, ends: NDArray) -> NDArray:
    """Whether its solid or a wall lies on every side of each zero. Ranks give the same zeros. Collective."""
    model, comm, dim = state.model, state.space.comm, state.model.dimension
    places = ends.mean(axis=1)
    # In 3D, one zero speaks for the short stretch of line around it.
    bins = np.floor(places / (2 * model._core_length) + 0.1) if dim == 3 else places
    _, asked, answer = np.unique(bins, axis=0, return_index=True, return_inverse=True)
    asked = np.array_split(asked, comm.size)[comm.rank]
    across = np.broadcast_to(np.eye(2), (len(asked), 2, 2))
    if dim == 3:
        across = np.linalg.svd(np.diff(ends[asked], axis=1))[2][:, 1:]
    rays = model._core_length * circle(RAYS) @ across
    squares, solid = (
        state.eta.view(float) ** 2 @ np.repeat(1.0 * tracers.marks, 2),
        tracers.amplitudes**2 @ tracers.marks,
    )
    liquid = np.ones(rays.shape[:2], dtype=bool)
    for distance in DISTANCES:
        points = (places[asked, None] + distance * rays)[liquid]
        liquid[liquid] = state.interpolate(squares, points) < SOUND**2 * solid
        if not comm.allreduce(int(liquid.sum())):
            break
    return np.concatenate(comm.allgather(~liquid.any(axis=1)))[answer]
