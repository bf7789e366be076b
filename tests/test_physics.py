"""Whole runs at default settings, against theory and Fourier solutions."""

import json

import numpy as np
import pytest
from scipy.optimize import curve_fit

import apfc_fem as apfc

from support.models import amplitudes, cube, model_of
from support.runs import CASES, apfc_fem, energies_at, history, succeed
from support.theory import fourier_energies, grid


@pytest.mark.parametrize("counts", [(2,), pytest.param((1, 2, 3), marks=pytest.mark.slow)])
def test_bicrystal_meets_the_fourier_energies_on_any_ranks(tmp_path, counts):
    rows = json.loads((CASES / "energies.json").read_text())["bicrystal"]["rows"]
    found = []
    for ranks in counts:
        succeed(apfc_fem("run", CASES / "bicrystal.toml", "--out", tmp_path / str(ranks), ranks=ranks))
        found.append(energies_at(tmp_path / str(ranks), [row["time"] for row in rows]))
        np.testing.assert_allclose(found[-1], [row["energy"] for row in rows], rtol=0.015)
        np.testing.assert_allclose(found[-1], found[0], rtol=0.003)


@pytest.mark.slow
def test_a_slow_grain_in_a_large_box_takes_little_work(tmp_path):
    rows = json.loads((CASES / "energies.json").read_text())["dilute-2d"]["rows"]
    succeed(
        apfc_fem(
            "run", CASES / "dilute-2d.toml", "--out", tmp_path, "--set", "domain.boundary=no-flux", ranks=2
        )
    )
    errors = energies_at(tmp_path, [row["time"] for row in rows]) - [row["energy"] for row in rows]
    assert np.abs(errors / [row["excess"] for row in rows]).max() < 0.015
    table = history(tmp_path)
    assert table["nodes"].max() <= 15_000
    assert table["step"][-1] <= 160
    assert table["iterations"].sum() <= 4_000


@pytest.mark.parametrize(
    ("model", "half", "count", "dt", "end"),
    [
        (model_of("square-2", A=3, B=-0.03, C=-0.9, D=1.1), 80, 100, 0.2, 20),
        (model_of("triangular-1", A=0.3, B=0.1, C=-2, D=1), 64, 128, 0.1, 10),
    ],
    ids=["square", "narrow cores"],
)
@pytest.mark.parametrize("degree", [1, 2])
@pytest.mark.slow
def test_defaults_suit_parameters_that_they_were_not_chosen_on(degree, model, half, count, dt, end):
    state = apfc.Liquid(apfc.Grain((-16, 0), 14, 6, width=5), apfc.Grain((16, 3), 14, -3, width=5))
    eta = amplitudes(state, model, grid(half, count).reshape(2, -1)).reshape(-1, count, count)
    sim = apfc.Simulation(model, cube(half), state, mesh=apfc.MeshOptions(degree))
    sim.run(end)
    assert sim.energy() == pytest.approx(fourier_energies(model, half, eta, [end], dt)[0], rel=0.015)


def test_flat_front_has_the_width_and_speed_of_theory():
    """The tanh front is exact for one real amplitude. The full model is within 10 % and 15 % of it."""
    model = model_of(B=0.04)
    A, B, C, D = model.A, model.B, model.C, model.D
    high, low = (-C + np.array([1, -1]) * np.sqrt(C**2 - 15 * B * D)) / (15 * D)
    width, speed = 4 * np.sqrt(A / (15 * D)) / high, np.sqrt(15 * A * D) * (high - 2 * low)

    def front(x, position, width):
        return high * (1 - np.tanh((x - position) / width)) / 2

    sim = apfc.Simulation(
        model, apfc.Box((-150, -150), (150, 150)), lambda x: np.tile(front(x[0], -40, 9), (3, 1))
    )
    x, fits = np.linspace(-120, 120, 400), []
    for time in (300, 600):
        sim.run(time)
        fits.append(curve_fit(front, x, np.abs(sim.sample([x, 0 * x])).mean(axis=0), (0, 10))[0])
    measured = fits[1][1], (fits[1][0] - fits[0][0]) / 300
    assert measured[0] == pytest.approx(width, rel=0.10)
    assert measured[1] == pytest.approx(speed, rel=0.15)
    # A one-dimensional solution of the full model gives these.
    assert measured == pytest.approx((11.30, 0.068), rel=0.02)


@pytest.mark.slow
def test_an_unstable_liquid_freezes_from_its_fluctuations():
    """Noise is far below what the criterion follows, so this fails if the mesh coarsens it away."""
    model, box, state = (
        model_of(B=-0.05),
        cube(60, 2, "periodic"),
        apfc.Liquid(apfc.Fluctuations(0.001, seed=4)),
    )
    eta = amplitudes(state, model, grid(60, 60).reshape(2, -1), box).reshape(3, 60, 60)
    sim = apfc.Simulation(model, box, state)
    sim.run(250)
    assert sim.energy() == pytest.approx(fourier_energies(model, 60, eta, [250], 0.5)[0], rel=0.015)


def test_tilt_boundary_has_its_known_energy():
    """A Fourier solution gives 0.01860 at 8°, for boundaries two dislocation spacings apart."""
    model, spacing = model_of(), 4 * np.pi / np.sqrt(3) / (2 * np.sin(np.radians(4)))
    box = apfc.Box((0, 0), (4 * spacing, 2 * spacing), "periodic")
    sim = apfc.Simulation(model, box, apfc.Crystal(apfc.Bicrystal(8, normal=(1, 0))))
    sim.relax(1e-6)
    assert (sim.energy() - model.bulk_energy * 8 * spacing**2) / (4 * spacing) == pytest.approx(
        0.01860, rel=0.02
    )
