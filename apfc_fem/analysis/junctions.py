"""Where dislocations meet in 3D, from the zero lines alone.

Within a ball, the zero lines of amplitude m add up to a vector αₘ. On one dislocation, however it bends,
these vectors are parallel. The area that they span peaks at a junction.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from apfc_fem.analysis.torus import Torus
from apfc_fem.analysis.zeros import Zeros

# In core lengths, the radius a of the weight (1 − r²/a²)². The zero lines of a core lie well within it.
BALL = 2.0
# The least area at a junction, if a straight zero line has |α| = 1. Three lines at 120° give about 1.
FAINT = 0.3
# A crest is where the area exceeds this share of the largest in the ball.
CREST = 0.8
# In core lengths: crests this close are one, and one that reaches this far from its middle is no point.
TOUCHING, BROAD = 1.0, 2.5


@dataclass(frozen=True)
class Survey:
    """What surrounds each zero.

    Attributes:
        junctions: A row for each.
        axis: For each zero, the nearby point on the middle of its bundle.
        density: For each zero, the weighted length of the zero lines in its ball.
        blurred: Marks the zeros at which junctions run into one another.
    """

    junctions: NDArray
    axis: NDArray
    density: NDArray
    blurred: NDArray


def survey(zeros: Zeros, torus: Torus, core_length: float) -> Survey:
    places, steps = zeros.ends.mean(axis=1), zeros.ends[:, 1] - zeros.ends[:, 0]
    count, radius, lengths = len(places), BALL * core_length, np.linalg.norm(steps, axis=1)
    first, second = torus.tree(places).query_pairs(radius, output_type="ndarray").T.copy()
    offsets = []
    for along, period in zip(places.T.copy(), torus.periods, strict=True):
        offset = along[second] - along[first]
        offsets.append(offset - period * np.rint(offset / period) if period else offset)
    squares = sum(offset**2 for offset in offsets)
    weights = (1 - squares / radius**2) ** 2

    flux = np.zeros((count, zeros.amplitude.max() + 1, 3))
    flux[np.arange(count), zeros.amplitude] = steps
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
    groups = clusters(count, first[touching], second[touching])[crest]
    groups = np.unique(groups, return_inverse=True)[1]
    middles = torus.means(places[crest], groups, (height * lengths)[crest])
    reach = np.zeros(len(middles))
    np.maximum.at(reach, groups, np.linalg.norm(torus.shortest(places[crest] - middles[groups]), axis=1))
    broad, blurred = reach > BROAD * core_length, np.zeros(count, dtype=bool)
    blurred[crest] = broad[groups]
    return Survey(middles[~broad], axis, density, blurred)


def clusters(count: int, first: NDArray, second: NDArray) -> NDArray:
    """A number from 0 for each of ``count`` things, which it shares with those that pairs tie it to."""
    ties = sparse.coo_array((np.ones(len(first)), (first, second)), (count, count))
    return connected_components(ties, directed=False)[1]
