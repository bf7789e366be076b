import numpy as np
import pytest

import apfc_fem as apfc

from support.models import SPACING, cube, model_of, solute

PHI = (0.5 + np.sqrt(0.15)) / 5


def dilated(model, strain, method="fem"):
    box = apfc.Box((0, 0), (12, 12), "periodic", strain=strain * np.eye(2))
    sim = apfc.Simulation(model, box, apfc.Crystal(), solver=apfc.SolverOptions(method))
    sim.run(60)
    return sim


@pytest.mark.parametrize(("key", "method"), [("triangular-1", "fem"), ("square-2", "spectral")])
def test_vegards_law(key, method):
    model, lengths = model_of(key, alloy=solute(psi=0.1)), np.sqrt(0.98 + np.array([-2e-3, 0, 2e-3]))
    short, free, long = (dilated(model, 1 - length, method) for length in lengths)
    assert short.energy() - free.energy() == pytest.approx(long.energy() - free.energy(), rel=1e-4)
    assert long.energy() > free.energy()
    assert abs(free.mean("stress")).max() < 1e-6 * abs(long.mean("stress")).max()
    assert free.mean("psi") == pytest.approx(0.1, abs=1e-14)
    assert free.mean("energy_density") == pytest.approx(free.energy() / 144, rel=1e-6)


def test_a_clamped_alloy_is_under_pressure_unless_an_eigenstrain_makes_up_for_it():
    clamped = dilated(model_of(alloy=solute(psi=0.01)), 0)
    np.testing.assert_allclose(clamped.mean("stress"), -12 * 0.98 * PHI**2 * 1e-3 * np.eye(2), atol=4e-7)
    both = model_of(alloy=solute(psi=0.01), eigenstrain=lambda _: 1.002**-0.5 - 1)
    assert abs(dilated(both, 0).mean("stress")).max() < 1e-9


@pytest.mark.parametrize("method", ["fem", "spectral"])
@pytest.mark.parametrize(("w", "z"), [(0.1, -0.0572), (0.03, 0.0118)])
def test_composition_waves_grow_or_decay(w, z, method):
    """z solves (z + w + Kk²)(z + 3A) = 48A²φ²α²."""
    k, options = 0.05, {"time": apfc.TimeOptions(dt=25)} if method == "fem" else {}
    assert (z + w + k**2) * (z + 2.94) == pytest.approx(48 * (0.98 * PHI * 0.3) ** 2, rel=3e-3)
    box, wave = apfc.Box((0, 0), (2 * np.pi / k, 8), "periodic"), lambda x: 1e-4 * np.cos(k * x[0])
    model, solver = model_of(alloy=solute(w=w, alpha=0.3)), apfc.SolverOptions(method)
    sim = apfc.Simulation(model, box, apfc.Crystal(psi=wave), solver=solver, **options)
    early, late = (sim.run(time) or sim.sample([0, 0], "psi") for time in (1200, 1700))
    assert np.log(late / early) / (500 * k**2) == pytest.approx(z, rel=0.01)


def test_two_solids_part_with_the_interface_stress_in_balance():
    """Along the normal, σ + f − μψ is constant, which takes the stress of the composition's gradient."""
    model = model_of(alloy=solute(u=4, Y=-1, alpha=0))
    box, wave = apfc.Box((-100, 0), (100, 8), "periodic"), lambda x: 0.2 * np.cos(np.pi * x[0] / 100)
    sim = apfc.Simulation(model, box, apfc.Crystal(psi=wave), mesh=apfc.MeshOptions(h_min=2))
    sim.relax(1e-7)
    assert sim.sample([[0, 100], [0, 0]], "psi") == pytest.approx([0.23277, -0.23277], rel=1e-3)
    assert sim.sample([0, 0], "modulus") == pytest.approx(0.22975, rel=1e-3)
    x = np.array([np.linspace(20, 80, 61), np.full(61, 4)])
    stress, density = sim.sample(x, "stress_xx"), sim.sample(x, "energy_density")
    assert np.ptp(stress + density) < 0.05 * np.ptp(density)


def forces(model, strain=0.0, **values):
    box = apfc.Box((-100, -32 * np.pi), (100, 32 * np.pi), "periodic", strain=[[strain, 0.004], [0, strain]])
    sim = apfc.Simulation(model, box, apfc.Crystal(apfc.Dipole((0, 0), (100, 0), (SPACING, 0)), **values))
    sim.run(100)
    return np.array([each.force for each in sim.dislocations()])


def test_solute_pushes_a_dislocation_as_the_same_compression_does():
    found, compressed = forces(model_of(alloy=solute(mobility=0)), psi=0.02), forces(model_of(), -0.002)
    np.testing.assert_allclose(found, compressed, atol=0.02 * abs(compressed).max())


def test_solute_that_the_crystal_does_not_feel_exerts_no_force():
    """The flux of its own energy through the circles is ten times the force."""
    found = forces(model_of(alloy=solute(alpha=0, mobility=0)), psi=lambda x: 0.4 + 0.02 * np.sin(x[1] / 32))
    np.testing.assert_allclose(found, forces(model_of()), atol=0.02 * abs(found).max())


def test_noise_goes_into_the_composition_alone():
    noise = apfc.Crystal(apfc.Fluctuations(0.02, field="psi"), psi=0.1)
    sim = apfc.Simulation(model_of(alloy=solute(psi=0.1)), cube(120), noise)
    x = np.mgrid[-120:120:2, -120:120:2]
    assert sim.sample(x, "psi").mean() == pytest.approx(0.1, abs=0.003)
    assert sim.sample(x, "psi").std() == pytest.approx(0.02, rel=0.1)
    assert np.ptp(sim.sample(x, "Phi")) < 1e-12


def test_an_energy_without_a_bound_warns():
    with pytest.warns(apfc.ResultWarning, match="no lower bound.*above 2"):
        apfc.Simulation(model_of(alloy=solute(w=1, Y=-1, alpha=0)), cube(10), apfc.Crystal())


@pytest.mark.parametrize("method", ["fem", "spectral"])
@pytest.mark.parametrize("psi", [0.32, 0.6])
def test_the_defaults_resolve_an_interface_wherever_the_models_own_crystal_lies(psi, method):
    """That of Cahn and Hilliard has the energy (2/3)√(2K)|w|^(3/2)/u."""
    model, box = (
        model_of(alloy=solute(w=-0.1, K=0.02, alpha=0, psi=psi)),
        apfc.Box((0, 0), (12, 1), "periodic"),
    )
    stripes = apfc.Crystal(psi=lambda x: 0.3 * np.tanh(4 * np.cos(np.pi * x[0] / 6)))
    sim = apfc.Simulation(model, box, stripes, solver=apfc.SolverOptions(method))
    sim.run(200)
    bulk = model.local_energy(model.amplitudes, psi=0.1**0.5)
    assert (sim.energy() - 12 * bulk) / 2 == pytest.approx(2 / 3 * 0.2 * 0.1**1.5, rel=0.02)


@pytest.mark.parametrize(("mobility", "w", "k", "time"), [(1, -1, 0.7, 16), (100, -0.1, 0.22, 16)])
def test_the_default_spectral_step_follows_a_fast_spinodal(mobility, w, k, time):
    model, box = (
        model_of(alloy=solute(w=w, alpha=0, mobility=mobility)),
        apfc.Box((0, 0), (2 * np.pi / k, 2), "periodic"),
    )
    wave, options = (
        apfc.Crystal(psi=lambda x: 1e-4 * np.cos(k * x[0])),
        {"solver": apfc.SolverOptions("spectral")},
    )
    sim = apfc.Simulation(model, box, wave, **options)
    sim.run(time)
    assert np.log(sim.sample([0, 0], "psi") / 1e-4) == pytest.approx(
        -mobility * k**2 * (w + k**2) * time, rel=0.01
    )
    with pytest.warns(apfc.ResultWarning, match="too long for the waves that grow"):
        apfc.Simulation(model, box, wave, time=apfc.TimeOptions(dt=0.8), **options)


def test_the_spectral_method_is_stable_at_the_compositions_that_a_function_gives():
    k, model = np.pi / 6, model_of(alloy=solute(u=4, alpha=0))
    wave = apfc.Crystal(psi=lambda x: 0.5 + 0.01 * np.cos(k * x[0]))
    sim = apfc.Simulation(
        model, apfc.Box((0, 0), (12, 4), "periodic"), wave, solver=apfc.SolverOptions("spectral")
    )
    sim.run(30)
    assert sim.sample([0, 0], "psi") == pytest.approx(0.5, abs=1e-6)
