"""The network around a turned bcc sphere, against the Frank–Bilby equation.

The lines that a path p in the boundary crosses have the net Burgers vector (R − I)p. Its product with a
reciprocal vector G is k·p, with k = (R − I)ᵀG. So the lines with G·b = ±2π join into rings around the sphere,
in planes across k that are 2π/|k| apart. The lattices match at the centre, which lies midway between two.
That holds in the mean, for single lines also pull on each other. The mean spacing of planes in a sphere is
its volume over their area.
"""

from collections import defaultdict

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.spatial.transform import Rotation

from benchmarks.checks.row import close, equal

# The side of the cubic cell.
CELL = 2 * np.pi * np.sqrt(2)
# The grain turns a little as it shrinks.
SPACING = 0.05


def rings(lines, G):
    """The area vector of each, in the sense in which G·b is positive."""
    members = [(line, n) for line in lines if (n := round(G @ line.burgers / (2 * np.pi)))]
    ends = [
        (i, end) for i, (line, _) in enumerate(members) for end in line.junctions if end is not None
    ] or np.empty((0, 2), int)
    rows, junctions = np.transpose(ends)
    meets = sparse.csr_array(
        (np.ones(len(rows)), (rows, junctions)), (len(members), junctions.max(initial=0) + 1)
    )
    count, ring = connected_components(meets @ meets.T)
    areas = np.zeros((count, 3))
    for (line, n), its in zip(members, ring, strict=True):
        start, end = line.points.T[:-1], line.points.T[1:]
        areas[its] += n * np.cross(start, end).sum(axis=0) / 2
    return areas


def faults(lines):
    """How many lines are neither ½⟨111⟩ nor ⟨100⟩ or have a loose end, and junctions don't conserve b."""
    count, outflow = 0, defaultdict(float)
    for line in lines:
        count += sorted(np.abs(2 * line.burgers / CELL).round(3)) not in ([1, 1, 1], [0, 0, 2])
        count += not line.closed and None in line.junctions
        for junction, sign in zip(line.junctions, (1, -1), strict=True):
            outflow[junction] += sign * line.burgers
    return int(count + sum(not np.allclose(total, 0) for total in outflow.values()))


def compare(lines, vectors, radius, angle, axis):
    """For ``rows``: the faults, and for each G its rings and their spacing, expected and found."""
    turn = Rotation.from_rotvec(angle * np.divide(axis, np.linalg.norm(axis)), degrees=True).as_matrix()
    counts, spacings = [], []
    volume = 4 / 3 * np.pi * np.linalg.norm(np.hstack([line.points for line in lines]), axis=0).mean() ** 3
    for G in vectors:
        k = (turn - np.eye(3)).T @ G
        areas, spacing = rings(lines, G), 2 * np.pi / np.linalg.norm(k)
        counts.append([2 * int(radius / spacing + 0.5), int(np.sign(areas @ k).sum())])
        spacings.append([spacing, float(volume * np.linalg.norm(k) / abs(areas.sum(axis=0) @ k))])
    return faults(lines), np.transpose(counts).tolist(), np.transpose(spacings).tolist()


def rows(faults, counts, spacings):
    yield equal(
        "Lines other than ½⟨111⟩ and ⟨100⟩, loose ends, unbalanced junctions", 0, "Frank's rule", faults
    )
    yield equal("Rings of the right sense, for each G", counts[0], "Frank–Bilby", counts[1])
    yield close("Their mean spacing", spacings[0], "Frank–Bilby", spacings[1], SPACING)
