"""Grains that differ by more than the model can hold.

The amplitudes don't know the symmetry of their lattice. Between grains that a symmetry would bring closer,
they form the boundary of the larger angle, which the crystal doesn't have.
"""

import numpy as np
from numpy.typing import NDArray
from scipy.spatial.transform import Rotation

from apfc_fem.analysis.fields import elastic
from apfc_fem.analysis.state import State
from apfc_fem.core.arrays import unique_rows
from apfc_fem.crystal.symmetry import symmetries

# A cell belongs to a grain where all amplitudes of its solid are above this share of the crystal's.
WHOLE = 0.9
# Orientations are sorted into bins this many degrees wide, of which the fullest few are compared.
BIN, MOST_BINS = 1.0, 300
# A bin counts if it fills a cube of this many core lengths, or as much of one as the domain holds.
PATCH = 8.0
# By this many degrees a symmetry must shorten an angle. Less may be due to the bins, or to cores.
MARGIN = 5.0


def false_boundary(state: State) -> tuple[float, float] | None:
    """The misorientation in degrees that a symmetry shortens most, and what it makes of it. Collective."""
    model, worst = state.model, (MARGIN, 0.0)
    if model.motion.real or model.symmetry_reduction or not elastic.spans(model):
        return None
    turns = elastic.orientation(elastic.displacement_gradient(state, rough=True)).reshape(
        len(state.eta), 2 * model.dimension - 3
    )
    for amplitudes, members in zip(model.crystal.solids.values(), model.crystal.phases.values(), strict=True):
        whole = (np.abs(state.eta) >= WHOLE * np.abs(amplitudes))[:, members].all(axis=1)
        grains = _grains(state, np.where(whole[:, None], turns, np.nan))
        if len(grains) > 1:
            quaternions = Rotation.from_rotvec(grains, degrees=True).as_quat()
            twins = (
                (Rotation.from_quat(quaternions) * each).as_quat() for each in symmetries(model.G[members])
            )
            given = _angles(quaternions, quaternions).ravel()
            least = np.min([_angles(quaternions, twin).ravel() for twin in twins], axis=0)
            pair = (given - least).argmax()
            worst = max(worst, (given[pair], least[pair]), key=lambda angles: angles[0] - angles[1])
    return worst if worst[0] - worst[1] > MARGIN else None


def _angles(first: NDArray, second: NDArray) -> NDArray:
    return np.degrees(2 * np.arccos(np.abs(first @ second.T).clip(max=1)))


def _grains(state: State, turns: NDArray) -> NDArray:
    """The rotation vectors that fill enough cells, of those on the nodes. Collective."""
    space = state.space
    means = space.halo.spread(turns)[space.cell_nodes].mean(axis=1)
    known = np.isfinite(means).all(axis=1)
    bins, volumes = _summed(np.rint(means[known] / BIN).astype(int), space.volumes[known])
    bins, volumes = _summed(*map(np.concatenate, zip(*space.comm.allgather((bins, volumes)), strict=True)))
    kept = np.argsort(-volumes, kind="stable")[:MOST_BINS]
    box = state.torus.box
    patch = np.minimum(PATCH * state.model.scales.core_length, box.upper - box.lower).prod()
    kept = kept[volumes[kept] > patch]
    return np.pad(BIN * bins[kept], ((0, 0), (3 - bins.shape[1], 0)))


def _summed(bins: NDArray, volumes: NDArray) -> tuple[NDArray, NDArray]:
    bins, places = unique_rows(bins)
    return bins, np.bincount(places, volumes, len(bins))
