"""Each demo runs at a small setting, and must show what it says it does."""

import runpy

import numpy as np
import pytest

from support.runs import ROOT


def run(name, tmp_path, **small):
    sim = runpy.run_path(ROOT / f"demos/{name}.py")["main"](folder=tmp_path, **small)
    assert (tmp_path / "fields.xdmf").exists()
    return sim


def turn(sim, point, axis):
    """The angle about ``axis``, in degrees, by which the crystal at ``point`` is turned."""
    dim = len(point)
    values = sim.sample(np.array(point)[:, None] + np.column_stack([np.zeros(dim), np.eye(dim)]))
    gradient = np.linalg.lstsq(sim.model.G, np.angle(values[:, 1:] / values[:, :1]))[0].T
    i, j = (axis + 1) % 3, (axis + 2) % 3
    return np.degrees(np.arcsin((gradient[j, i] - gradient[i, j]) / 2))


def test_seeds_2d(tmp_path):
    sim = run("seeds_2d", tmp_path, until=50)
    angles = [turn(sim, point, axis=2) for point in [(-70, -40), (70, -40), (0, 80)]]
    assert angles == pytest.approx([7, -6, 0], abs=0.2)
    # A front of one real amplitude moves at 0.293 − 2A/R, and the full model is within 15 % of that.
    y = np.linspace(100, 140, 400)
    front = y[abs(abs(sim.sample([0 * y, y])).mean(axis=0) - sim.model.amplitudes[0] / 2).argmin()]
    assert (front - 108) / 50 == pytest.approx(0.293 - 2 * 0.98 / 34, rel=0.15)


def test_seeds_3d(tmp_path):
    sim = run("seeds_3d", tmp_path, until=2, radius=14)
    assert [turn(sim, (x, 0, 0), axis=0) for x in (-22, 22)] == pytest.approx([5, -5], abs=0.5)
