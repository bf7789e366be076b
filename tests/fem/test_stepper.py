import numpy as np
import pytest

import apfc_fem as apfc
from apfc_fem.fem.linear.krylov import SolveFailed

from support.models import LATTICES, REFERENCE, cube, model_of, uniform


def turned_crystal(time):
    """It fills the box, so its beats meet the walls, where the usual weak form gains energy."""
    return apfc.Simulation(
        model_of(), cube(40), apfc.Crystal(apfc.Grain((0, 0), 500, 8)), time=time, mesh=uniform(8)
    )


def spoil(sim, change, times=1):
    """Pass the next Newton corrections through ``change``."""
    newton, calls = sim._stepper.discrete.newton, iter(range(times))
    sound = newton.correction
    newton.correction = lambda *given: sound(*given) if next(calls, None) is None else change(sound(*given))


def fail(_):
    raise SolveFailed("planted")


@pytest.mark.filterwarnings("ignore:the crystal is a saddle")
@pytest.mark.parametrize("key", LATTICES)
def test_perfect_crystal_stays_at_rest(key):
    model, state = model_of(key), REFERENCE[key]["states"][1]
    sim = apfc.Simulation(model, cube(5, model.dimension), apfc.Crystal())
    sim.run(50)
    assert sim.energy() == pytest.approx(state["f"] * 10**model.dimension, rel=1e-11)
    expected = np.array(state["phi"])[model.free_energy.lattice.mode]
    np.testing.assert_allclose(sim.sample(np.ones(model.dimension)), expected, atol=1e-9)


@pytest.mark.parametrize(
    ("time", "end"),
    [(apfc.TimeOptions(energy_check=False), 3000), (apfc.TimeOptions("imex", dt=1, energy_check=False), 200)],
)
def test_energy_decays_without_the_retries(time, end):
    sim, energies = turned_crystal(time), []
    sim.run(end, [lambda sim: energies.append(sim.energy())])
    assert len(energies) > 50
    assert np.diff(energies).max() < 0


@pytest.mark.parametrize("check", [True, False])
def test_a_step_that_raises_the_energy_is_retried(check):
    sim = turned_crystal(apfc.TimeOptions(tolerance=0.5, energy_check=check))
    sim.run(100)
    before = sim.energy()
    spoil(sim, lambda correction: correction + np.repeat([0.02, 0], 6))  # η alone
    sim.step()
    assert (sim.energy() < before) == check


@pytest.mark.parametrize(
    "change", [fail, lambda correction: correction * np.nan, lambda correction: correction + 1]
)
def test_a_failed_step_is_retried_with_a_smaller_one(change):
    sound, spoilt = turned_crystal(None), turned_crystal(None)
    for sim in (sound, spoilt):
        sim.run(5)
    spoil(spoilt, change)
    for sim in (sound, spoilt):
        sim.step()
    assert spoilt.dt < sound.dt / 2
    spoilt.run(sound.time)
    assert spoilt.energy() == pytest.approx(sound.energy(), rel=1e-4)


@pytest.mark.parametrize(
    ("time", "message"), [(None, "no step succeeds"), (apfc.TimeOptions(dt=0.1), "lower time.dt")]
)
def test_a_run_that_cannot_go_on_keeps_its_state(time, message):
    sim = turned_crystal(time)
    sim.run(1)
    before = sim.energy()
    spoil(sim, fail, times=1000)
    with pytest.raises(apfc.RunError, match=f"at t = 1, .*{message}"):
        sim.run(2)
    assert (sim.time, sim.energy()) == (1, before)


def test_fixed_steps_that_are_far_too_long_warn():
    sim = apfc.Simulation(
        model_of(), cube(60), apfc.Liquid(apfc.Grain((0, 0), 25)), time=apfc.TimeOptions(dt=40)
    )
    with pytest.warns(apfc.ResultWarning, match="lower time.dt"):
        sim.run(80)


def test_fixed_steps_keep_their_length_and_land_on_output_times():
    sim, seen = turned_crystal(apfc.TimeOptions(dt=0.1)), []
    sim.run(0.9, [apfc.Observer(lambda sim: seen.append((sim.time, sim.steps)), every=0.3)])
    assert seen == [(0, 0), (0.3, 3), (0.6, 6), (0.9, 9)]


def test_relax_finds_the_perfect_crystal():
    sim = apfc.Simulation(model_of(), cube(50), apfc.Crystal(apfc.Grain((0, 0), 16, 6)))
    sim.relax()
    assert sim.energy() == pytest.approx(REFERENCE["triangular-1"]["states"][1]["f"] * 100**2, rel=1e-8)


def test_relax_says_when_it_finds_no_rest():
    sim = apfc.Simulation(model_of(), cube(80), apfc.Liquid(apfc.Grain((0, 0), 25)))
    with pytest.raises(apfc.RunError, match="no stationary state in 20 steps"):
        sim.relax(max_steps=20)
    assert sim.steps == 20


def nearly_at_rest():
    """Its energy falls by less in a step than a rough solve can leave in ρ."""
    grain = apfc.Grain((0, 0, 0), 1000, 8, (1, 2, 3))
    return apfc.Simulation(model_of("bcc-1"), cube(14, 3, "free"), apfc.Crystal(grain))


def test_a_rough_solve_does_not_show_in_the_change_of_the_energy():
    sim = nearly_at_rest()
    for _ in range(8):
        last = sim.energy()
        sim.step()
        discrete, u = sim._stepper.discrete, sim._stepper.levels[0].values.copy()
        discrete.solve_auxiliary(u)
        assert sim.energy() == pytest.approx(discrete.operator.energy(u), abs=0.1 * abs(last - sim.energy()))


def test_an_energy_that_was_too_low_does_not_block_the_next_step():
    sim = nearly_at_rest()
    sim.run(5)
    sim._stepper.energy -= 1e-3
    sim.step()
    assert sim.dt > 0.1


@pytest.mark.filterwarnings("ignore::apfc_fem.ResultWarning")  # of the coarse mesh
def test_steps_keep_their_length_after_a_move_to_a_far_finer_mesh():
    seed = apfc.Liquid(apfc.Grain((0, 0), 25, 8))
    coarse, fine = (apfc.Simulation(model_of(), cube(60), seed, mesh=uniform(size)) for size in (14, 5))
    for sim in (coarse, fine):
        sim.run(20)
        sim.step()
        sim.step()
    stepper, steps = coarse._stepper, []
    stepper.move_to(fine._engine.space)
    for _ in range(4):
        stepper.advance()
        steps.append(stepper.dt)
    assert min(steps) > fine.dt / 4
    fine.run(stepper.time)
    assert stepper.energy == pytest.approx(fine.energy(), rel=0.01)
