"""Where dislocations meet in 3D, from the zero lines alone.

Within a ball, the zero lines add up to Nye's tensor α. On one dislocation, however it bends, its rows are
parallel. The area that they span peaks near a junction. That peak is flat, and shakes with the mesh, so it
only finds the junction. Its place is the point nearest to the zero lines that pass through it.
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
# A crest is where the area exceeds this share of the largest in the ball.
CREST = 0.87
# In core lengths: crests this close are one, and zeros this far from a junction don't count towards it.
TOUCHING, REACH = 1.0, 5.0
# Steps towards the place of a junction. Each leaves about two thirds of the way.
STEPS = 40


@dataclass(frozen=True)
class Neighborhoods:
    """What surrounds each zero.

    Attributes:
        junctions: A row for each place that may be one.
        axis: For each zero, the nearby point on the middle of its bundle.
        density: For each zero, the weighted length of the zero lines in its ball.
    """

    junctions: NDArray
    axis: NDArray
    density: NDArray


def neighborhoods(
    zeros: Zeros, burgers_basis: BurgersBasis, torus: Torus, core_length: float
) -> Neighborhoods:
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
    shares = np.linalg.svd(burgers_basis.burgers(np.eye(len(burgers_basis.chosen))), full_matrices=False)[0]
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
    ties = sparse.coo_array((np.ones(touching.sum()), (first[touching], second[touching])), (count, count))
    groups = np.unique(connected_components(ties, directed=False)[1][crest], return_inverse=True)[1]
    return Neighborhoods(torus.means(axis[crest], groups, (height * lengths)[crest]), axis, density)


def meeting_points(
    zeros: Zeros, torus: Torus, places: NDArray, counts: NDArray, core_length: float
) -> tuple[NDArray, NDArray, NDArray]:
    """The way from each place to its junction, the mean of the nearest points of its zero lines.

    ``counts`` has the number of zero lines of each amplitude on the arms of each junction. With the ways come
    the root mean square distance of those lines, in core lengths, and the mean squared sine of their
    angles to the direction that fits them best. Where that is small, the junction can slide.
    """
    middles, lengths = zeros.ends.mean(axis=1), np.linalg.norm(zeros.ends[:, 1] - zeros.ends[:, 0], axis=1)
    reach = REACH * core_length
    near = torus.tree(places).sparse_distance_matrix(torus.tree(middles), reach, output_type="ndarray")
    near = near[(counts[near["i"], zeros.amplitude[near["j"]]] > 0) & (lengths[near["j"]] > 0)]
    place, zero = near["i"], near["j"]
    line = place * counts.shape[1] + zeros.amplitude[zero]
    offsets = torus.shortest(middles[zero] - places[place]).T.copy() / core_length
    shares, moves = counts / counts.sum(axis=1, keepdims=True), np.zeros((3, len(places)))
    for _ in range(STEPS):
        # The nearest point of a line is smoothed over a core length, which hides the cells of the mesh.
        ways = offsets - moves.take(place, axis=1)
        weights = lengths[zero] * np.exp(-(ways**2).sum(axis=0) / 2)
        weights /= np.bincount(line, weights)[line]
        nearest = np.array([np.bincount(line, weights * way, counts.size) for way in ways])
        moves += (shares * nearest.reshape(3, *counts.shape)).sum(axis=2)
    # About its nearest point a straight line has a variance of 1 along itself, and none across.
    ways, variance = (ways - nearest[:, line]).T, np.zeros((len(places), 3, 3))
    np.add.at(variance, place, np.einsum("z,zi,zj->zij", weights * shares.ravel()[line], ways, ways))
    widths = np.sqrt((shares * (nearest**2).sum(axis=0).reshape(counts.shape)).sum(axis=1))
    return moves.T * core_length, widths, 1 - np.linalg.eigvalsh(variance)[:, -1]
