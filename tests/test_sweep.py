"""One case of each kind from the sweep of ``make validate``, among those that are quick."""

import numpy as np
import pytest

from benchmarks.sweep import ALLOWED, KINDS, compare, draw, errors

QUICK = 0, 29, 30, 3, 46, 47, 6, 7, 64, 37, 10, 11, 40, 41


@pytest.mark.parametrize("number", QUICK)
def test_a_default_run_agrees_with_the_spectral_method(number):
    label, found, warned = compare(number)
    assert not warned
    assert found
    assert all(abs(each) <= ALLOWED for each in found.values()), (label, found)


def test_every_kind_is_among_them():
    assert {number % len(KINDS) for number in QUICK} == set(range(len(KINDS)))


def test_a_lost_grain_or_a_runaway_front_would_fail():
    expected = {"start": 1, "power": [-3], "energy": [-4], "front": [100], "orientation": [0.5]}
    found = errors(draw(0), {"energy": [-5], "front": [104], "orientation": [np.nan]}, expected)
    assert not any(abs(each) <= ALLOWED for each in found.values())
