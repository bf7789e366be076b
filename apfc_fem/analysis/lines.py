"""The dislocation lines of a 3D state, each from one end or junction to the next."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from apfc_fem.analysis.skeleton import Skeleton
from apfc_fem.analysis.state import State
from apfc_fem.analysis.tracers import Tracers
from apfc_fem.analysis.zeros import find_zeros


@dataclass(frozen=True, eq=False, repr=False)
class Line:
    """A dislocation in 3D.

    Attributes:
        points: Of shape (3, N). They run on across a periodic face, and so may leave the box.
        burgers: ∮du, right-handed about the way that they run. Its first entry other than 0 is positive.
        closed: Whether the line returns to its start, or to a periodic image of it.
        junctions: The number of the junction at its start and at its end, or None where it has none.
    """

    points: NDArray
    burgers: NDArray
    closed: bool
    junctions: tuple[int | None, int | None]

    @property
    def length(self) -> float:
        return float(np.linalg.norm(np.diff(self.points), axis=0).sum())

    def __repr__(self) -> str:
        shape = f"length={self.length:.5g}, closed={self.closed}, junctions={self.junctions}"
        return f"Line(burgers={self.burgers.round(4).tolist()}, {shape})"


def find_lines(state: State, tracers: Tracers) -> list[Line]:
    """The same on every rank. Collective."""
    zeros = find_zeros(state, tracers)
    if len(zeros.ends) == 0:
        return []
    skeleton = Skeleton(zeros, tracers, state.torus, state.model._core_length)
    links, tips = skeleton.links, skeleton.tips()
    burgers = tracers.burgers(links.windings)
    # A way out of a bead is a link and the end of it, 0 or 1, that lies there.
    ways: list[list[tuple[int, int]]] = [[] for _ in skeleton.centers]
    for link, ends in enumerate(links.beads.tolist()):
        for end, bead in enumerate(ends):
            ways[bead].append((link, end))
    outflow = np.zeros_like(skeleton.centers)
    np.add.at(outflow, links.beads, burgers[:, None] * [[1], [-1]])
    counts = np.array([len(each) for each in ways])
    through = (counts == 2) & (np.abs(outflow).max(axis=1) < 1e-6)
    junction = {bead: number for number, bead in enumerate(np.flatnonzero(~through & (counts > 1)).tolist())}

    lines, walked = [], np.zeros(len(burgers), dtype=bool)
    for start in np.argsort(through, kind="stable").tolist():  # rings last, for they have no end to start at
        for link, end in ways[start]:
            if walked[link]:
                continue
            points, vector = [skeleton.centers[start]], burgers[link] * (1 - 2 * end) + 0.0
            while not walked[link]:
                walked[link], bead = True, int(links.beads[link, 1 - end])
                crossing = points[-1] + links.crossings[link, end]
                points += [crossing, crossing - links.crossings[link, 1 - end]]
                if through[bead]:
                    link, end = next(way for way in ways[bead] if way != (link, 1 - end))
            for place, last in ((0, start), (-1, bead)):
                points[place] = points[place] + tips[last] * (counts[last] == 1)
            junctions = junction.get(start), junction.get(bead)
            if vector[np.abs(vector) > 1e-6][0] < 0:
                points, vector, junctions = points[::-1], 0.0 - vector, junctions[::-1]
            lines.append(Line(np.transpose(points), vector, start == bead, junctions))
    return lines
