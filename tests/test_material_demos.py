"""The demos whose full size is a row of ``make validate``, at a small one."""

import runpy

import numpy as np
import pytest

import apfc_fem as apfc

from support.models import model_of
from support.runs import ROOT

pytestmark = pytest.mark.slow
PHI = model_of().amplitudes[0]


def main(name, *arguments, **small):
    return runpy.run_path(ROOT / f"demos/{name}.py")["main"](*arguments, **small)


def test_cottrell_cloud(tmp_path):
    """Linear theory has δψ = 12Aφ²α tr U/w."""
    sim, angles = main("cottrell_cloud", half=110, until=2e5, folder=tmp_path), np.arange(48) * np.pi / 24
    x = sim.dislocations()[0].position[:, None] + 50 * np.array([np.cos(angles), np.sin(angles)])
    slope = np.polyfit(np.trace(sim.sample(x, "nonlinear_strain")), sim.sample(x, "psi"), 1)[0]
    assert slope == pytest.approx(12 * 0.98 * PHI**2, rel=0.05)


def test_dipole_dynamics(tmp_path):
    """Strain relaxes soonest in mechanical equilibrium, by either method, and last by diffusion."""
    gone = {name: path[-1, 0] for name, path in main("dipole_dynamics", 50, 150, tmp_path).items()}
    assert gone["smooth distortion"] == pytest.approx(gone["phase relaxation"], rel=0.1)
    assert gone["phase relaxation"] < gone["hydrodynamic"] < gone["plain"]
    assert (tmp_path / "separation.png").exists()


def test_eutectic_growth(tmp_path):
    """The front starts at 20."""
    sim = main("eutectic_growth", pairs=1, height=120, until=10000, folder=tmp_path)
    assert sim.sample([[20, 60], [26, 26]], "structure").tolist() == [1, 1]
    assert np.sign(sim.sample([[20, 60], [26, 26]], "psi")).tolist() == [1, -1]


def test_film_patterns(tmp_path):
    """Without the Moiré pattern, which takes longest and has lost by then."""
    names = runpy.run_path(ROOT / "demos/film_patterns.py")
    del names["PATTERNS"]["Moiré"]
    assert names["main"]((0.6, 1.1), tmp_path) == ["stripes", "commensurate"]


def test_peritectic_growth(tmp_path):
    """The square phase is the stable solid, and both others feed it."""
    main("peritectic_growth", radius=40, until=600, folder=tmp_path)
    x, frames = np.mgrid[-80:80, -80:80], [*apfc.Results(tmp_path)]
    first, last = (np.bincount(frames[i].sample(x, "structure").astype(int).ravel()) for i in (1, -1))
    assert np.sign(last - first).tolist() == [-1, -1, 1]


def test_read_shockley(tmp_path):
    """γ/θ falls by E₀ = Y₂b/8π for each e-folding of θ."""
    low, high = main("read_shockley", angles=(1, 2), betas=(0,), folder=tmp_path)[0] / np.radians([1, 2])
    assert (low - high) / np.log(2) == pytest.approx(0.98 * PHI**2 * 7.2552 / np.pi, rel=0.05)


def test_ribbon_islands(tmp_path):
    """The means gain what the wall lets in, and the island is what takes it up."""
    sim, x = main("ribbon_islands", islands=1, until=8000, folder=tmp_path), np.mgrid[:360, -80:120]
    results = apfc.Results(tmp_path)
    gains = [np.ptp(results.history()[f"mean_{name}"]) * 200 / 8000 for name in ("n0", "psi")]
    assert gains == pytest.approx([5e-4 * 0.093, 5e-4 * 0.24], rel=1e-6)
    early, late = (
        ((view.sample(x, "psi") > 0.15) & (view.sample(x, "structure") > 0)).sum()
        for view in (results.at(3200), sim)
    )
    assert late > early


def test_solute_boundary_3d(tmp_path):
    """Y > 0 drives solute from the crystal into the cores."""
    sim = main("solute_boundary_3d", height=60, until=200, folder=tmp_path)
    points = np.hstack([line.points for line in sim.dislocations()])
    assert sim.sample(points, "psi").mean() > 1.02 * sim.sample([0, 0, 15], "psi")
