import numpy as np
import pytest

import apfc_fem as apfc

from support.models import cube, model_of
from support.theory import cell_waves


def test_the_energy_is_the_mean_of_the_polynomial_over_a_cell():
    model, random = model_of("square-2", density={}), np.random.default_rng(1)
    eta, n0 = random.normal(0, 0.2, (4, 2)) @ [1, 1j], 0.13
    n = n0 + 2 * (eta @ cell_waves(model.G)).real
    expected = (0.02 * n**2 / 2 - 0.5 * n**3 / 3 + n**4 / 12).mean() + 0.98 * n0**2 / 2
    assert model.local_energy(eta, n0=n0) == pytest.approx(expected, rel=1e-12)


def test_its_crystal_is_that_of_the_constant_density():
    pfc = {"Bx": 0.98, "dB": 0.02, "t": 0.5, "v": 1 / 3, "n0": 0.05}
    constant, varying = apfc.Model.from_pfc("bcc", **pfc), apfc.Model.from_pfc("bcc", **pfc, density={})
    assert varying.density.n0 == 0.05
    np.testing.assert_allclose(varying.amplitudes, constant.amplitudes, rtol=1e-9)
    assert varying.coexistence - varying.B == pytest.approx(constant.coexistence - constant.B, rel=1e-8)


@pytest.mark.parametrize("kappa", [pytest.param(0, marks=pytest.mark.slow), 1])
def test_a_slab_reaches_the_common_tangent_and_keeps_its_matter(kappa):
    box, slab = apfc.Box((-150, 0), (150, 12), "periodic"), apfc.Liquid(apfc.Slab((0, 0), (1, 0), 160))
    sim = apfc.Simulation(model_of(density=apfc.Density(-0.02, kappa)), box, slab)
    sim.relax()
    assert sim.sample([[150, 0], [0, 0]], "n0") == pytest.approx([-0.06066, 0.01383], rel=0.01)
    assert sim.sample([0, 0], "modulus") == pytest.approx(0.18769, rel=0.01)
    assert sim.mean("mu_n0") == pytest.approx(-0.062576, rel=0.01)
    assert sim.mean("n0") == pytest.approx(-0.02, abs=1e-14)
    assert sim.density([(0, 0), (0, 4 * np.pi)], np.pi / 4)[1][:-1].mean() == pytest.approx(0.01383, rel=0.01)


@pytest.mark.parametrize("method", ["fem", "spectral"])
def test_a_faint_wave_in_the_melt_is_resolved_and_diffuses(method):
    """It decays at the rate mobility k² (A + B + κk²), and nothing but its own gradient asks for cells."""
    k, model = 2 * np.pi / 60, model_of(density=apfc.Density(kappa=20, mobility=0.5))
    wave = apfc.Liquid(n0=lambda x: 1e-4 * np.cos(k * x[0]))
    sim = apfc.Simulation(
        model, apfc.Box((0, 0), (600, 24), "periodic"), wave, solver=apfc.SolverOptions(method)
    )
    sim.run(150)
    x = np.array([np.linspace(0, 600, 77), np.full(77, 5)])
    expected = 1e-4 * np.cos(k * x[0]) * np.exp(-0.5 * k**2 * (1 + 20 * k**2) * 150)
    np.testing.assert_allclose(sim.sample(x, "n0"), expected, atol=0.01 * expected.max())
    np.testing.assert_allclose(sim.sample(x, "mu_n0"), (1 + 20 * k**2) * expected, atol=0.02 * expected.max())


def test_rebuilds_need_only_small_shifts_to_keep_the_integral():
    seed = apfc.Liquid(apfc.Grain((0, 0), 22), n0=-0.005)
    sim, meshes = apfc.Simulation(model_of(density={"kappa": 1}), cube(150), seed), set()
    start = sim.mean("n0")
    while len(meshes) < 5:
        sim.step()
        meshes.add(sim.nodes)
        assert sim.mean("n0") == pytest.approx(start, abs=1e-14)
    assert 1e-12 < sim._stepper.mass_correction.largest < 1e-5  # a step may err by 2e-3


def test_coexistence_is_found_where_a_lower_B_would_part_the_liquid():
    assert model_of(A=0.24, B=0.03, density={}).coexistence == pytest.approx(2 / 45)
