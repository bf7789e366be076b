"""The dislocation lines of a 3D state, each from one end or junction to the next."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from apfc_fem.analysis.defects.burgers_basis import BurgersBasis
from apfc_fem.analysis.defects.skeleton import Skeleton
from apfc_fem.analysis.defects.zeros import find_zeros
from apfc_fem.analysis.state import State

# In core lengths: the cores of two junctions overlap on a line this short, and a bundle this wide may
# be two lines. Such lines may make up this share of the length.
SHORT, WIDE, CROWDED = 4.0, 1.0, 0.2
# This share of the zero lines may be in no dislocation, or in core lengths as much as a few beads hold.
MISSING, NOTABLE = 0.03, 20.0
# A doubtful junction may be a core length off. That may change the length of a Burgers family by this share.
UNCERTAIN = 0.03
# In core lengths: a line runs straight this far from a junction, which may have moved past its first points.
CLEAR = 2.0
OVERLAP = (
    "dislocation cores overlap too much to tell the lines apart, as in a boundary of high angle; "
    "don't rely on their number, lengths or Burgers vectors there"
)
INCOMPLETE = (
    "some dislocation cores overlap, are split or haven't formed yet, and can't be traced; "
    "the lines and their length are incomplete"
)
GLANCING = (
    "some dislocations meet at a glancing angle, where their cores overlap too much to place the junction; "
    "the number and lengths of the lines that end there are uncertain"
)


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


def find_lines(state: State, burgers_basis: BurgersBasis) -> tuple[list[Line], list[str]]:
    """The lines, and any warnings about them. The same on every rank. Collective."""
    (zeros, merged), core_length = find_zeros(state, burgers_basis), state.model.scales.core_length
    least = NOTABLE * core_length
    if len(zeros.ends) == 0:
        return [], [OVERLAP] * (merged > least)
    skeleton = Skeleton(zeros, burgers_basis, state.torus, core_length)
    links, (lines, beads) = skeleton.links, _walk(skeleton, burgers_basis, core_length)
    missing = max(MISSING * np.linalg.norm(np.diff(zeros.ends, axis=1), axis=2).sum(), least)
    lengths = np.array([line.length for line in lines])
    tied = np.array([None not in line.junctions for line in lines], dtype=bool)
    short = lengths[tied & (lengths < SHORT * core_length)].sum()
    wide = np.linalg.norm(links.crossings[links.widths > WIDE * core_length], axis=2).sum()
    family = np.unique([line.burgers.round(6) for line in lines], axis=0, return_inverse=True)[1]
    allowed = UNCERTAIN * np.bincount(family, lengths) / core_length
    fused, glancing = (
        (np.bincount(family, doubtful[beads].sum(axis=1)) > allowed).any()
        for doubtful in (skeleton.fused, skeleton.glancing)
    )
    overlap = merged > missing or fused or max(short, wide) > CROWDED * lengths.sum()
    warnings = {OVERLAP: overlap, GLANCING: glancing and not overlap, INCOMPLETE: skeleton.stray > missing}
    return lines, [warning for warning, holds in warnings.items() if holds]


def _walk(skeleton: Skeleton, burgers_basis: BurgersBasis, core_length: float) -> tuple[list[Line], NDArray]:
    """The lines, and for each the two beads that it ends in."""
    links, tips = skeleton.links, skeleton.tips()
    burgers = burgers_basis.burgers(links.windings)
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

    lines, beads, walked = [], [], np.zeros(len(burgers), dtype=bool)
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
            path, kept = np.array(points), np.ones(len(points), dtype=bool)
            for place, last in ((0, start), (-1, bead)):
                path[place] += tips[last] * (counts[last] == 1)
                if last in junction:
                    kept[1:-1] &= np.linalg.norm(path[1:-1] - path[place], axis=1) > CLEAR * core_length
            path = path[kept]
            junctions = junction.get(start), junction.get(bead)
            if vector[np.abs(vector) > 1e-6][0] < 0:
                path, vector, junctions = path[::-1], 0.0 - vector, junctions[::-1]
            lines.append(Line(path.T, vector, start == bead, junctions))
            beads.append((start, bead))
    return lines, np.array(beads, dtype=int).reshape(-1, 2)
