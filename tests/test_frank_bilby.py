"""The check of the large networks passes on the rings of theory, and fails on others."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from apfc_fem.analysis.defects.lines import Line
from benchmarks.checks import frank_bilby

G, BURGERS = np.array([1, 1, 0]) / 2**0.5, frank_bilby.CELL * np.ones(3) / 2
RADIUS, ANGLE, AXIS = 620, 1, (0, 0, 1)
# For a small turn about z, k is the angle times G × z.
ALONG, SPACING = np.array([1, -1, 0]) / 2**0.5, 360


def ring(height, burgers, first):
    """Two half circles that run anticlockwise about k, and meet in two junctions."""
    start = np.array([0, 0, np.sqrt(RADIUS**2 - height**2)])
    points = height * ALONG + Rotation.from_rotvec(np.outer(np.linspace(0, 2 * np.pi, 41), ALONG)).apply(
        start
    )
    halves = (points[:21], (first, first + 1)), (points[20:], (first + 1, first))
    return [Line(half.T, burgers, False, ends) for half, ends in halves]


@pytest.mark.parametrize(
    ("heights", "burgers", "holds"),
    [
        ([-1.5, -0.5, 0.5, 1.5], BURGERS, [True, True, True]),
        ([-1.35, -0.45, 0.45, 1.35], BURGERS, [True, True, False]),
        ([-0.5, 0.5, 1.5], BURGERS, [True, False, False]),
        ([-1.5, -0.5, 0.5, 1.5], -BURGERS, [True, False, True]),
        ([-1.5, -0.5, 0.5, 1.5], BURGERS * [2, 0, 2], [False, True, True]),
    ],
    ids=["theory", "too close", "one missing", "wrong sense", "no lattice vector of a network"],
)
def test_each_row_sees_its_fault(heights, burgers, holds):
    lines = [line for i, height in enumerate(heights) for line in ring(SPACING * height, burgers, 2 * i)]
    rows = frank_bilby.rows(*frank_bilby.compare(lines, [G], RADIUS, ANGLE, AXIS))
    assert [row.holds for row in rows] == holds
