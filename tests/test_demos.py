"""Each demo runs at a small setting, and must show what it says it does."""

import runpy

import numpy as np
import pytest
from PIL import Image

import apfc_fem as apfc

from support.models import cube
from support.runs import ROOT
from support.theory import displacement_gradient, turn, windings


def run(name, tmp_path, **small):
    sim = runpy.run_path(ROOT / f"demos/{name}.py")["main"](folder=tmp_path, **small)
    assert (tmp_path / "fields.xdmf").exists()
    return sim


def test_seeds_2d(tmp_path):
    sim = run("seeds_2d", tmp_path, until=50)
    angles = [turn(sim.model.G, sim.sample, point) for point in [(-70, -40), (70, -40), (0, 80)]]
    assert angles == pytest.approx([7, -6, 0], abs=0.2)
    exact = apfc.Simulation(
        sim.model, cube(256, 2, "periodic"), sim._setup.state, solver=apfc.SolverOptions("spectral")
    )
    exact.run(50)
    y = np.linspace(100, 140, 400)
    found, expected = (
        y[abs(abs(each.sample([0 * y, y])).mean(axis=0) - sim.model.amplitudes[0] / 2).argmin()]
        for each in (sim, exact)
    )
    assert found - 80 == pytest.approx(expected - 80, rel=0.02)
    assert found - 80 > 1.3 * 28


def test_seeds_3d(tmp_path):
    sim = run("seeds_3d", tmp_path, until=2, radius=14)
    assert [turn(sim.model.G, sim.sample, (x, 0, 0), axis=0, step=5) for x in (-22, 22)] == pytest.approx(
        [5, -5], abs=0.5
    )


def solid_share(sim, side):
    x = np.random.default_rng(0).uniform(0, side, (sim.model.dimension, 20000))
    return (abs(sim.sample(x)).mean(axis=0) > sim.model.amplitudes[0] / 2).mean()


def test_polycrystal_growth(tmp_path):
    sim = run("polycrystal_growth", tmp_path, side=260, count=3, until=30)
    radius = np.sqrt(solid_share(sim, 260) * 260**2 / (3 * np.pi))
    assert (radius - 22) / 30 == pytest.approx(0.293 - 2 * 0.98 / 25, rel=0.2)


def test_large_grains(tmp_path):
    sim = run("large_grains", tmp_path, side=300, count=3, until=6)
    angles = sim.sample(np.random.default_rng(0).uniform(0, 290, (2, 2000)), "orientation")
    assert 20 < np.nanquantile(abs(angles), 0.9) < 34
    assert (tmp_path / "orientation.png").exists()


def by_the_spectral_method(sim):
    """The energy of the same set-up at the same time."""
    setup = sim._setup
    other = apfc.Simulation(sim.model, setup.domain, setup.state, solver=apfc.SolverOptions("spectral"))
    other.run(sim.time)
    return other.energy()


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:dislocation cores overlap")  # where the seeds have only just met
def test_polycrystal_3d(tmp_path):
    sim = run("polycrystal_3d", tmp_path, side=66, count=2, until=20)
    seeds = 2 * 4 / 3 * np.pi * 16**3
    assert solid_share(apfc.Results(tmp_path).at(0), 66) * 66**3 == pytest.approx(seeds, rel=0.05)
    # They are over the critical size, so their radius grows from 16.
    assert solid_share(sim, 66) * 66**3 > (17 / 16) ** 3 * seeds
    assert sim.energy() == pytest.approx(by_the_spectral_method(sim), rel=0.015)


@pytest.mark.slow
def test_fcc_sphere(tmp_path):
    last = run("fcc_sphere", tmp_path, radius=30, until=20)
    sim, bulk = apfc.Results(tmp_path).at(0), last.model.bulk_energy * 140**3
    assert last.energy() - bulk == pytest.approx(by_the_spectral_method(last) - bulk, rel=0.015)
    angles = [turn(sim.model.G, sim.sample, (0, 0, 0), axis, step=6) for axis in range(3)]
    assert angles == pytest.approx([5 / np.sqrt(3)] * 3, rel=0.03)


@pytest.mark.slow
def test_dislocation_loop(tmp_path):
    sim = run("dislocation_loop", tmp_path, radius=18, until=1, domain=cube(34, 3, "periodic"))
    around_the_top = windings(sim.sample, (0, 0, 18), 12, [[0, 0, -1], np.array([1, -1, 0]) / np.sqrt(2)])
    np.testing.assert_allclose(around_the_top, [-1, -1, -1, 0, 0, 0], atol=1e-9)


def test_notched_plate(tmp_path):
    sim = run("notched_plate", tmp_path, pull=0.3, until=1e6)
    far, tip, flank = (
        displacement_gradient(sim.model.G, sim.sample, x)[1, 1] for x in [(330, 0), (108, 0), (20, 40)]
    )
    assert far == pytest.approx(0.3 / 300, rel=0.1)
    assert tip > 1.5 * far > 5 * abs(flank)


@pytest.mark.slow
def test_inclusion(tmp_path):
    """It sets off by gliding towards the inclusion. The climb comes later."""
    (found,) = run("inclusion", tmp_path, until=600, frames=1).dislocations()
    assert found.position[0] > -49
    with Image.open(tmp_path / "stress.gif") as movie:
        assert movie.n_frames == 2


@pytest.mark.slow
def test_density_growth(tmp_path):
    """The lever rule gives the share of the solid."""
    sim = run("density_growth", tmp_path, side=200, count=1, until=60000)
    mean, x = sim.mean("n0"), np.mgrid[:200, :200]
    assert sim.sample(x, "structure").mean() == pytest.approx((mean + 0.06066) / (0.01383 + 0.06066), rel=0.1)


@pytest.mark.slow
def test_xpfc_grain(tmp_path):
    """A circle of radius R that is turned by Θ carries 8RΘ/b dislocations, which is 7.8."""
    main = runpy.run_path(ROOT / "demos/xpfc_grain.py")["main"]
    assert [
        len(main(kernel, until=100, folder=tmp_path).dislocations()) for kernel in ("expanded", "full")
    ] == [8, 8]


@pytest.mark.slow
def test_film_quench(tmp_path):
    sites = run("film_quench", tmp_path, side=300, until=400).sample(np.mgrid[:300, :300], "sublattice")
    assert np.unique(sites[np.isfinite(sites)]).tolist() == [1, 2, 3, 4, 5, 6]


@pytest.mark.slow
def test_strained_film(tmp_path):
    heights, rate = runpy.run_path(ROOT / "demos/strained_film.py")["main"](span=1.5, folder=tmp_path)
    *_, (early, low), (late, high) = heights.items()
    assert np.log(high / low) / (late - early) == pytest.approx(rate, rel=0.05)


@pytest.mark.slow
def test_phase_diagrams(tmp_path):
    peritectic, eutectic, lattices = runpy.run_path(ROOT / "demos/phase_diagrams.py")["main"](tmp_path)
    assert (peritectic.stable(0.03), eutectic.stable(0)) == (("square",), ("triangular", "triangular"))
    assert lattices.stable(0.1) == ("liquid",)
    assert len([*tmp_path.glob("*.png")]) == 3


@pytest.mark.slow
def test_surface_energy(tmp_path):
    energies = runpy.run_path(ROOT / "demos/surface_energy.py")["main"](5, tmp_path)
    assert energies["complex amplitudes"] == pytest.approx([5.128e-3, 5.146e-3] * 2 + [5.128e-3], rel=2e-4)
    assert (tmp_path / "anisotropy.png").exists()


@pytest.mark.slow
def test_pinned_front(tmp_path):
    """In the end a terrace covers all, at rest one plane above the first."""
    assert run("pinned_front", tmp_path, side=40, until=60).mean("height") == pytest.approx(
        13 * np.pi / 6, rel=1e-4
    )


@pytest.mark.slow
def test_carried_grain(tmp_path):
    """At first it turns with half the vorticity of the melt, averaged over it: v k J₁(kR)/(kR)."""
    sim = run("carried_grain", tmp_path, until=60)
    expected = -np.degrees(0.03 * np.pi / 120 * 0.45 * 60)
    assert turn(sim.model.G, sim.sample, (0, 0), step=5) == pytest.approx(expected, rel=0.3)
