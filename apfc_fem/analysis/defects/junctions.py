"""Where dislocations meet in 3D, from the zero lines alone.

Within a ball, the zero lines add up to Nye's tensor α. On one dislocation, however it bends, its rows are
parallel. The area that they span peaks near a junction. That peak is flat, and shakes with the mesh, so it
only finds the junction. Its place is the point nearest to the zero lines that pass through it.
"""

import functools
from pathlib import Path

import numpy as np
from mpi4py import MPI
from numpy.typing import NDArray

from apfc_fem.analysis.defects.burgers_basis import BurgersBasis
from apfc_fem.analysis.defects.overlap import Overlap, gathered, summed
from apfc_fem.analysis.defects.zeros import Zeros, order_of
from apfc_fem.analysis.torus import BINS, Torus
from apfc_fem.codegen.compiler import Library, source
from apfc_fem.core.parallel import exchange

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
# What ``choose`` in the kernel has made of a point.
OPEN, COVERED, CHOSEN = range(3)


@functools.cache
def _kernel() -> Library:
    return Library(source(Path(__file__).with_suffix(".c"), float, BINS))


class Neighborhoods:
    """What surrounds each of this rank's ``zeros``. All methods are collective.

    Attributes:
        junctions: A row for each place that may be one, on any rank.
        axis: For each zero, the nearby point on the middle of its bundle.
        density: For each zero, the weighted length of the zero lines in its ball.
    """

    def __init__(
        self, comm: MPI.Intracomm, zeros: Zeros, burgers_basis: BurgersBasis, torus: Torus, core_length: float
    ) -> None:
        self._comm, self._zeros, self._torus = comm, zeros, torus
        radius, count = BALL * core_length, len(zeros.ends)
        own, sums = np.zeros((count, 12)), np.empty((count, 15))
        flux = burgers_basis.shares[zeros.amplitude, :, None] * (zeros.ends[:, 1] - zeros.ends[:, 0])[:, None]
        own[:, 0], own[:, 1:10] = zeros.lengths, flux.reshape(count, 9)
        overlap = Overlap(comm, torus, zeros.places, radius)
        bins = torus.bins(overlap.points, radius)
        _kernel().surround(bins, overlap.points, count, radius, overlap.extended(own), sums)
        self.density, alpha = sums[:, 0], sums[:, 1:10].T.reshape(3, 3, count) / (16 / 15 * radius)
        self.axis = zeros.places + sums[:, 12:] / np.maximum(self.density, 1e-12)[:, None]

        gram = np.einsum("kiz,kjz->ijz", alpha, alpha)
        area = np.sqrt(np.abs(np.trace(gram) ** 2 - np.einsum("ijz,ijz->z", gram, gram)) / 2)
        highest = overlap.extended(area).copy()
        strong = np.flatnonzero(highest > FAINT)
        places, found = overlap.points[strong], np.empty(len(strong))
        _kernel().highest(torus.bins(places, radius), places, radius, highest[strong], found)
        highest[strong] = found
        self.junctions = self._crests(area - np.maximum(CREST * highest[:count], FAINT), core_length)

    def _crests(self, height: NDArray, core_length: float) -> NDArray:
        """The centroid of each group of zeros that have a ``height``."""
        zeros, crest = self._zeros, (height > 0) & (self._zeros.lengths > 0)
        columns = zeros.places, zeros.amplitude, self.axis, height * zeros.lengths
        places, amplitude, axis, weights = gathered(self._comm, [each[crest] for each in columns])
        order = order_of(places, amplitude)
        groups = self._torus.groups(places[order], TOUCHING * core_length)
        return self._torus.means(axis[order], groups, weights[order])

    def spread(self, spacing: float) -> NDArray:
        """The junctions, and then points of the axes, ``spacing`` apart, with none farther from them all."""
        comm, zeros, torus = self._comm, self._zeros, self._torus
        status = np.where(torus.nearest(self.junctions, self.axis, spacing)[1] < 0, OPEN, COVERED)
        rows = np.flatnonzero(status == OPEN)
        overlap, status = Overlap(comm, torus, self.axis[rows], spacing), status[rows].astype(np.int8)
        columns = [each[rows] for each in (zeros.places, zeros.amplitude, self.density)]
        order = _densest_first(*map(overlap.extended, columns))
        choose = _kernel().choose.bind(
            torus.bins(overlap.points, spacing), overlap.points, len(rows), spacing
        )
        while comm.allreduce(int((status == OPEN).sum())):
            status = overlap.extended(status)
            choose(order, np.zeros(len(order), np.uint8), status)
            status = status[: len(rows)]
        axis, *columns = gathered(comm, [each[status == CHOSEN] for each in (self.axis[rows], *columns)])
        return np.vstack([self.junctions, axis[_densest_first(*columns)]])


def _densest_first(places: NDArray, amplitude: NDArray, density: NDArray) -> NDArray:
    """An order that moves with the field."""
    order = order_of(places, amplitude)
    return order[np.argsort(-density[order].round(6), kind="stable")]


def meeting_points(
    comm: MPI.Intracomm, zeros: Zeros, torus: Torus, places: NDArray, counts: NDArray, core_length: float
) -> tuple[NDArray, NDArray, NDArray]:
    """The way from each place to its junction, the mean of the nearest points of its zero lines. Collective.

    ``counts`` has the number of zero lines of each amplitude on the arms of each junction. With the ways come
    the root mean square distance of those lines, in core lengths, and the mean squared sine of their
    angles to the direction that fits them best. Where that is small, the junction can slide.
    """
    zero, place, offsets = torus.ways(zeros.places, places, REACH * core_length)
    line, lengths = place * counts.shape[1] + zeros.amplitude[zero], zeros.lengths[zero]
    kept = np.flatnonzero((counts.ravel()[line] > 0) & (lengths > 0))
    # Each rank places a stretch of the junctions.
    rows = np.column_stack([offsets / -core_length, lengths, line])[
        kept[np.argsort(line[kept], kind="stable")]
    ]
    firsts = np.arange(1, comm.size) * len(places) // comm.size * counts.shape[1]
    rows = np.concatenate(exchange(comm, np.split(rows, np.searchsorted(rows[:, -1], firsts))))
    columns = np.zeros((5, len(rows) + 4))
    columns[:, : len(rows)] = rows[np.argsort(rows[:, -1], kind="stable")].T
    starts = np.searchsorted(columns[-1, : len(rows)], np.arange(counts.size + 1))
    # The nearest point of a line is smoothed over a core length, which hides the cells of the mesh.
    shares, found = counts / counts.sum(axis=1, keepdims=True), np.zeros((len(places), 13))
    _kernel().meet(*counts.shape, starts, shares, columns.shape[1], columns, STEPS, found)
    moves, squares, variance = np.hsplit(summed(comm, found), [3, 4])
    # About its nearest point a straight line has a variance of 1 along itself, and none across.
    along = np.linalg.eigvalsh(variance.reshape(-1, 3, 3))[:, -1]
    return moves * core_length, np.sqrt(squares[:, 0]), 1 - along
