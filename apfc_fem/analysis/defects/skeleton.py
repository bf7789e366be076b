"""A graph of the dislocations in 3D, from the zero lines of single amplitudes.

A dislocation is a bundle of zero lines. Space around them is divided into beads: first one for each
junction, and then others along the lines. The zero lines that pass from one bead to the next make a link,
and their windings give its Burgers vector. As no zero line ends in the solid, the Burgers vectors at each
bead add up to zero.

Each rank keeps the zeros of its own cells. All hold the graph, which is some twenty times smaller.
"""

from dataclasses import dataclass

import numpy as np
from mpi4py import MPI
from numpy.typing import NDArray

from apfc_fem.analysis.defects.burgers_basis import BurgersBasis
from apfc_fem.analysis.defects.junctions import BALL, Neighborhoods, meeting_points
from apfc_fem.analysis.defects.overlap import gathered, summed
from apfc_fem.analysis.defects.zeros import Zeros
from apfc_fem.analysis.torus import Torus
from apfc_fem.core.arrays import unique_rows

# In core lengths: the least distance between beads, which is also that at which two lines or junctions
# count as one, and the most between beads that are joined because they share a dislocation.
SPACING, JOINING = 2.5, 6.0
# Rounds of joining. Each may double a bead.
ROUNDS = 3
# In core lengths, the farthest that the zero lines pass from one junction of three arms, and from one of
# more. They pass at 0.8 to 1.1 and at 0.3, but at 0.8 where four arms end on a ring too small to trace.
FORK, CROSSING = 1.5, 0.55
# The least mean squared sine of the zero lines at a junction that can't slide. Forks in bcc have 0.35.
GLANCING = 0.2
NUDGE = 1e-5 * np.array([1, np.e, np.pi])


@dataclass(frozen=True)
class Links:
    """A row for each link.

    Attributes:
        beads: The bead that it leaves, and the one that it enters.
        crossings: Where it passes between them, as an offset from each.
        widths: The root mean square distance of its zero lines from there.
    """

    beads: NDArray
    crossings: NDArray
    windings: NDArray
    widths: NDArray


class Skeleton:
    """The ``centers`` of the beads, and the ``links`` between them that carry a whole dislocation.

    The other links are left out. The length of their zero lines is ``stray``. A bead is ``fused`` if its
    junction stands for several that are too close to part, and ``glancing`` if its junction can slide.
    All methods are collective.
    """

    def __init__(
        self, comm: MPI.Intracomm, zeros: Zeros, burgers_basis: BurgersBasis, torus: Torus, core_length: float
    ) -> None:
        self._comm, self._zeros, self._torus, self._count = comm, zeros, torus, len(burgers_basis.chosen)
        ends, weights = zeros.ends.reshape(-1, 3), np.repeat(zeros.lengths + 1e-12, 2)
        # Nudged, so that symmetry leaves no point equally far from two.
        seeds = (
            Neighborhoods(comm, zeros, burgers_basis, torus, core_length).spread(SPACING * core_length)
            + NUDGE
        )
        # A bead is the zeros that are nearest to one seed, or after joining to one of several.
        bead = torus.nearest(seeds, ends, (SPACING + BALL) * core_length)[1]
        if (far := bead < 0).any():
            bead[far] = torus.nearest(seeds, ends[far])[1]
        used = summed(comm, np.bincount(bead, minlength=len(seeds))) > 0
        bead, anchors = (used.cumsum() - 1)[bead], seeds[used]
        for remaining in range(ROUNDS, -1, -1):
            self._bead = bead.reshape(-1, 2)
            self.centers = torus.centroids(anchors, summed(comm, torus.moments(ends, bead, weights, anchors)))
            # Nudged, so that no end lies exactly half a period from its bead.
            self._offsets = torus.shortest(zeros.ends - (self.centers - 1e-4).take(self._bead, axis=0)) - 1e-4
            links = self._links()
            whole = burgers_basis.mismatch(links.windings) == 0
            arms = np.bincount(links.beads[whole].ravel(), minlength=len(self.centers))
            branching, moves = arms > 2, np.zeros_like(self.centers)
            counts = np.zeros((len(arms), self._count))
            np.add.at(counts, links.beads[whole], np.abs(links.windings[whole])[:, None])
            moves[branching], widths, sines = meeting_points(
                comm, zeros, torus, self.centers[branching], counts[branching], core_length
            )
            crossings = links.crossings - moves[links.beads]
            spans = np.linalg.norm(crossings[:, 0] - crossings[:, 1], axis=1)
            close = np.flatnonzero(branching[links.beads].all(axis=1) & (spans < SPACING * core_length))
            splitting = np.unique(links.beads[~whole])
            # Beads that split a bundle or a junction are joined, the nearest first.
            pairs = [
                splitting[torus.pairs(self.centers[splitting], JOINING * core_length)[0]],
                links.beads[close[np.argsort(spans[close].round(6), kind="stable")]],
            ]
            joined = _joined(len(moves), np.vstack(pairs))
            if not remaining or joined.max() == len(moves) - 1:
                break
            bead, anchors = joined[bead], anchors[np.unique(joined, return_index=True)[1]]
        self.centers, self._offsets = self.centers + moves, self._offsets - moves.take(self._bead, axis=0)
        self.fused, self.glancing = np.zeros((2, len(arms)), dtype=bool)
        self.fused[branching] = widths > np.where(arms[branching] == 3, FORK, CROSSING)
        self.glancing[branching] = sines < GLANCING
        self.links = Links(links.beads[whole], crossings[whole], links.windings[whole], links.widths[whole])
        self.stray = float(np.abs(links.windings[~whole]).sum(axis=1) @ spans[~whole])

    def _links(self) -> Links:
        homes = self._zeros.ends - self._offsets  # the image of its bead that each end belongs to
        apart = np.abs(homes[:, 1] - homes[:, 0]) @ np.ones(3) > 1e-3
        leaving = np.flatnonzero(apart | (self._bead[:, 0] != self._bead[:, 1]))
        columns = self._zeros.ends, self._bead, self._offsets, self._zeros.amplitude
        ends, bead, offsets, amplitude = gathered(self._comm, [each[leaving] for each in columns])
        turns = self._torus.turns(ends - offsets - self.centers[bead])
        keys = np.column_stack([bead, turns[:, 1] - turns[:, 0]])
        # A link has one name, whichever way a zero line runs through it.
        order = np.sign(np.column_stack([bead[:, 1] - bead[:, 0], keys[:, 2:]]))
        sense = order[np.arange(len(order)), np.abs(order).argmax(axis=1)]
        crossings = offsets + (ends[:, ::-1] - ends) / 2
        back = sense < 0
        keys[back] = np.column_stack([bead[back, ::-1], -keys[back, 2:]])
        crossings[back] = crossings[back, ::-1]

        passing = sense != 0
        names, link = unique_rows(keys[passing])
        windings, sums = np.zeros((len(names), self._count), dtype=int), np.zeros((len(names), 2, 3))
        np.add.at(windings, (link, amplitude[passing]), sense[passing])
        np.add.at(sums, link, crossings[passing])
        used = windings.any(axis=1)
        means = sums / np.bincount(link)[:, None, None]
        squares = ((crossings[passing, 0] - means[link, 0]) ** 2).sum(axis=1)
        widths = np.sqrt(np.bincount(link, squares) / np.bincount(link))
        return Links(names[used, :2], means[used], windings[used], widths[used])

    def tips(self) -> NDArray:
        """For each bead, the offset of the mean of the zero lines' loose ends in it, or 0 if it has none."""
        index, sign = (self._bead, self._zeros.amplitude[:, None]), np.array([-1, 1])
        excess = np.zeros((len(self.centers), self._count), dtype=int)
        moment = np.zeros((*excess.shape, 3))
        np.add.at(excess, index, np.broadcast_to(sign, self._bead.shape))
        np.add.at(moment, index, sign[:, None] * self._offsets)  # ends that meet cancel
        excess, moment = summed(self._comm, excess), summed(self._comm, moment)
        loose = np.maximum(np.abs(excess).sum(axis=1), 1)
        return (np.sign(excess)[..., None] * moment).sum(axis=1) / loose[:, None]


def _joined(count: int, pairs: NDArray) -> NDArray:
    """New numbers for the beads, in which each is joined to at most one other: the first of its ``pairs``."""
    numbers, free = np.arange(count), np.ones(count, dtype=bool)
    for first, second in pairs.tolist():
        if free[first] and free[second] and first != second:
            numbers[second], free[[first, second]] = first, False
    return np.unique(numbers, return_inverse=True)[1]
