"""What ``make bench`` takes for equal accuracy, and how it scales a stretch of a run."""

import math

import numpy as np
import pytest

from benchmarks.reference import Errors
from benchmarks.speed.process import Run

ROWS = [{"time": 1, "energy": -900, "excess": 100}, {"time": 2, "energy": -920, "excess": 80}]


@pytest.mark.parametrize(
    ("first", "last", "excess", "released", "hold"),
    [
        (-899, -919, 1 / 80, 0, True),
        (-902, -921.5, -0.02, -0.025, False),
        (-899.2, -920.4, 0.008, 0.06, False),
    ],
)
def test_either_error_fails_a_setting(first, last, excess, released, hold):
    errors = Errors.of({1: first, 2: last}, ROWS)
    assert errors == pytest.approx((excess, released))
    assert errors.hold == hold


def test_a_run_that_blew_up_midway_fails():
    rows = [ROWS[0], {"time": 1.5, "energy": -910, "excess": 90}, ROWS[1]]
    assert not Errors.of({1: -900, 1.5: math.nan, 2: -920}, rows).hold


def test_a_stretch_is_scaled_by_its_steps_and_frames_and_not_by_its_start():
    start, step, frame = 3, 0.1, 2
    wall = start + np.cumsum([0, frame + step, *[step] * 9])
    stretch = Run(start + 10 * step + 2 * frame, np.array(wall, dtype=[("wall", float)]))
    assert stretch.extended(1000, 6) == pytest.approx(start + 1000 * step + 6 * frame)
