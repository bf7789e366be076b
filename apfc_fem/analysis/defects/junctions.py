"""Where dislocations meet in 3D, from the zero lines alone.

Within a ball, the zero lines add up to Nye's tensor α. On one dislocation, however it bends, its rows are
parallel. The area that they span peaks at a junction.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from apfc_fem.analysis.defects.burgers_basis import BurgersBasis
from apfc_fem.analysis.defects.zeros import Zeros
from apfc_fem.analysis.torus import Torus

# In core lengths, the radius a of the weight (1 − r²/a²)². The zero lines of a core lie well within it.
BALL = 2.0
# The least area at a junction, with α in units of a straight line. Junctions in bcc have 0.6 to 0.8.
FAINT = 0.3
# A crest is where the area exceeds this share of the largest in the ball, and its body this one.
CREST, BODY = 0.87, 0.5
# In core lengths: crests this close are one, and one that reaches this far from its middle is no point.
TOUCHING, BROAD = 1.0, 2.5
# The zero lines of a wide core fan out beside a junction, which makes lower peaks. Within FLANK core
# lengths of a peak, others count only above this share of it, and within TWINS they are the same one.
RIVAL, FLANK, TWINS = 0.9, 2.5, 1.5


@dataclass(frozen=True)
class Survey:
    """What surrounds each zero.

    Attributes:
        junctions: A row for each place that may be one, and ``peaks`` the area there.
        axis: For each zero, the nearby point on the middle of its bundle.
        density: For each zero, the weighted length of the zero lines in its ball.
    """

    junctions: NDArray
    peaks: NDArray
    axis: NDArray
    density: NDArray


def survey(zeros: Zeros, tracers: BurgersBasis, torus: Torus, core_length: float) -> Survey:
    places, steps = zeros.ends.mean(axis=1), zeros.ends[:, 1] - zeros.ends[:, 0]
    count, radius, lengths = len(places), BALL * core_length, np.linalg.norm(steps, axis=1)
    tree = torus.tree(places)
    first, second = tree.query_pairs(radius, output_type="ndarray").T.copy()
    offsets = []
    for along, period in zip(tree.data.T.copy(), torus.periods, strict=True):
        offsets.append(offset := along.take(second) - along.take(first))
        if period:
            across = np.flatnonzero(np.abs(offset) > period / 2)
            offset[across] -= np.copysign(period, offset[across])
    squares = offsets[0] ** 2 + offsets[1] ** 2 + offsets[2] ** 2
    weights = (1 - squares / radius**2) ** 2

    # The share of the Burgers vector that each zero line carries, in units in which all are near 1.
    shares = np.linalg.svd(tracers.burgers(np.eye(len(tracers.chosen))), full_matrices=False)[0]
    flux = shares[zeros.amplitude, :, None] * steps[:, None]
    own = np.column_stack([lengths, flux.reshape(count, -1)])
    near = sparse.coo_array((weights, (first, second)), (count, count))
    sums = own + near @ own + near.T @ own
    density, alpha = sums[:, 0], sums[:, 1:].reshape(flux.shape) / (16 / 15 * radius)
    pulls = np.empty_like(places)
    for pull, offset in zip(pulls.T, offsets, strict=True):
        near.data = weights * offset
        pull[:] = near @ lengths - near.T @ lengths
    axis = places + pulls / np.maximum(density, 1e-12)[:, None]

    gram = alpha.mT @ alpha
    area = np.sqrt(np.abs(np.trace(gram, axis1=1, axis2=2) ** 2 - (gram**2).sum(axis=(1, 2))) / 2)
    strong = area > FAINT
    both = np.flatnonzero(strong[first] & strong[second])
    first, second, squares, highest = first[both], second[both], squares[both], area.copy()
    np.maximum.at(highest, first, area[second])
    np.maximum.at(highest, second, area[first])
    height = area - np.maximum(CREST * highest, FAINT)
    crest = (height > 0) & (lengths > 0)
    touching = crest[first] & crest[second] & (squares < (TOUCHING * core_length) ** 2)
    groups = _clusters(count, first[touching], second[touching])[crest]
    groups = np.unique(groups, return_inverse=True)[1]
    middles = torus.means(axis[crest], groups, (height * lengths)[crest])
    reach, peaks = np.zeros((2, len(middles)))
    np.maximum.at(peaks, groups, area[crest])
    np.maximum.at(reach, groups, np.linalg.norm(torus.shortest(places[crest] - middles[groups]), axis=1))
    sharp = reach < BROAD * core_length
    middles, peaks = _distinct(torus, middles[sharp], peaks[sharp], core_length)

    # The top of a peak shakes with the mesh, and its body much less.
    for _ in range(2):
        body = torus.tree(middles).sparse_distance_matrix(tree, radius, output_type="ndarray")
        peak, zero = body["i"], body["j"]
        above = np.maximum(area[zero] - BODY * peaks[peak], 0)
        weights = above * lengths[zero] * (1 - (body["v"] / radius) ** 2) ** 2
        moves = np.zeros_like(middles)
        np.add.at(moves, peak, weights[:, None] * torus.shortest(axis[zero] - middles[peak]))
        middles = middles + moves / np.maximum(np.bincount(peak, weights, len(middles)), 1e-12)[:, None]
    return Survey(middles, peaks, axis, density)


def _distinct(torus: Torus, places: NDArray, peaks: NDArray, core_length: float) -> tuple[NDArray, NDArray]:
    """The peaks without those on the flank of a higher one, and with twins taken as one."""
    pairs, distances = torus.pairs(places, FLANK * core_length)
    highest = peaks.copy()
    np.maximum.at(highest, pairs, peaks[pairs[:, ::-1]])
    weights = peaks - RIVAL * highest
    kept = weights > 0
    twins = pairs[kept[pairs].all(axis=1) & (distances < TWINS * core_length)]
    groups = np.unique(_clusters(len(places), *twins.T)[kept], return_inverse=True)[1]
    places = torus.means(places[kept], groups, weights[kept])
    return places, np.bincount(groups, peaks[kept]) / np.bincount(groups)


def _clusters(count: int, first: NDArray, second: NDArray) -> NDArray:
    """A number from 0 for each of ``count`` things, which it shares with those that pairs tie it to."""
    ties = sparse.coo_array((np.ones(len(first)), (first, second)), (count, count))
    return connected_components(ties, directed=False)[1]
