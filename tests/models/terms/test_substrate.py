import numpy as np
import pytest

import apfc_fem as apfc

from support.models import SPACING, cube, model_of
from support.theory import cell_waves

PHI = (0.5 + np.sqrt(0.15)) / 5
ORDERS = [(0, 1), (1, 1), (0, 2), (2, 1), (1, 2)]


def film(V0=0.0, misfit=0.02, twist=0.0, order=(0, 1), **more):
    return model_of(substrate=apfc.Substrate(V0, misfit, twist, order), **more)


@pytest.mark.parametrize(("k", "j"), ORDERS)
def test_the_coupling_is_the_mean_of_the_potential_times_a_power_of_the_density(k, j):
    model, eta = film(0.3, order=(k, j)), np.random.default_rng(0).normal(0, 0.2, (3, 2)) @ [1, 1j]
    waves = cell_waves(np.vstack([model.G, 3 * model.G]))[:3]  # a grid that is fine enough
    potential = 0.3 * 2 * ((np.roll(waves, -1, axis=0) / waves**k) ** j).real.sum(axis=0)
    expected = (potential * (2 * (eta @ waves).real) ** ((k + 1) * j)).mean()
    assert model.local_energy(eta) - model_of().local_energy(eta) == pytest.approx(expected, rel=1e-9)


@pytest.mark.parametrize("sign", [1, -1], ids=["TT", "HT"])
@pytest.mark.parametrize("C", [-0.5, 0.5])
@pytest.mark.parametrize(("k", "j"), ORDERS)
def test_the_sublattices_are_all_the_minima(k, j, C, sign):
    model = film(1e-4 * sign * np.sign(-C) ** ((k + 1) * j), order=(k, j), C=C)
    sites = model.substrate._sites(model.amplitudes[0])
    assert len(sites) == j**2 * ((2 * k + 1) ** 2 + 3) // (2 if sign > 0 else 4)
    u = np.random.default_rng(0).uniform(0, 50, (2, 5000))
    anywhere = model.local_energy(model.amplitudes[:, None] * np.exp(-1j * model.G @ u))
    seated = model.local_energy((model.amplitudes * np.exp(1j * sites)).T)
    assert np.ptp(seated) < 1e-16
    assert seated[0] < anywhere.min() < seated[0] + 0.01 * np.ptp(anywhere)


def test_the_commensurate_film_is_stretched_and_on_its_first_sublattice():
    sim = apfc.Simulation(film(1e-5, 1e-3, order=(1, 1)), cube(20, boundary="periodic"), apfc.Crystal())
    assert sim.sample([0, 0], "sublattice") == 1
    np.testing.assert_allclose(sim.mean("strain"), 1e-3 * np.eye(2), atol=1e-12)
    assert sim.mean("stress_xx") == pytest.approx(12 * 0.98 * PHI**2 * 1e-3, rel=0.005)


@pytest.mark.parametrize(("twist", "period"), [(0, 362.8), (1.5, 221.63)])
def test_the_free_film_is_at_rest_with_the_period_of_the_moire_pattern(twist, period):
    assert period == pytest.approx(
        SPACING / np.sqrt(0.02**2 + 1.96 * (1 - np.cos(np.radians(twist)))), rel=3e-4
    )
    model = film(0, twist=twist)
    sim = apfc.Simulation(model, cube(200, boundary="free"), apfc.Liquid(apfc.Film()))
    sim.run(20)
    assert sim.energy() / 400**2 == pytest.approx(model.bulk_energy, rel=1e-3)
    s = np.arange(-190, 191, 10)
    phases = np.unwrap(np.angle(sim.sample(np.eye(2)[:, :, None] * s)))
    slopes = (phases[..., -1] - phases[..., 0]) / 380
    assert 4 * np.pi / np.sqrt(3) / np.linalg.norm(slopes, axis=1) == pytest.approx(period, rel=0.005)
    assert abs(sim.mean("orientation")) < 0.01
    # The film is turned anticlockwise from the commensurate one.
    seated = apfc.Simulation(model, cube(20), apfc.Crystal())
    assert seated.mean("orientation") == pytest.approx(-twist, abs=1e-9)


def test_a_box_that_does_not_fit_is_told_the_substrate_that_does():
    box = apfc.Box((0, 0), (300, 300 * np.sqrt(3)), "periodic")
    with pytest.raises(
        apfc.InputError, match=r"initial.film\[0\].*misfit = (\S+) and twist = (\S+)"
    ) as error:
        apfc.Simulation(film(0, 0.015, 1), box, apfc.Liquid(apfc.Film()))
    *_, misfit, _, _, _, twist = str(error.value).split()
    sim = apfc.Simulation(film(0, float(misfit), float(twist)), box, apfc.Liquid(apfc.Film()))
    assert abs(sim.mean("nonlinear_strain")).max() < 1e-6


def test_a_wall_costs_nothing_just_below_the_sine_gordon_coupling():
    """An independent solver puts that at 0.973 of it."""
    theory, box = np.pi**2 * 0.02**2 * 0.98 * PHI / 4, apfc.Box((-400, 0), (400, 40), "periodic")
    assert film(-1.0).lock_in == pytest.approx(theory, rel=1e-9) == pytest.approx(film(1.0).lock_in / 7.2)

    def slipped(x, eta):
        return eta * np.exp(4j * np.outer([-1, 0, 1], np.arctan(np.exp(x[0] / 25))))

    for share, sign in ((0.96, -1), (0.985, 1)):
        wall, flat = (
            apfc.Simulation(film(-share * theory), box, apfc.Crystal(*it)) for it in ([slipped], [])
        )
        assert np.sign((wall.run(1e4) or wall.energy()) - (flat.run(1e4) or flat.energy())) == sign
    np.testing.assert_array_equal(wall.sample([[-300, 0, 300], [0, 0, 0]], "sublattice"), [1, np.nan, 1])


@pytest.mark.parametrize(("V0", "order"), [(1e-4, (0, 1)), (-1e-4, (1, 1)), (1e-3, (1, 2))])
def test_a_film_that_is_moved_returns_at_the_pinning_rate(V0, order):
    model = film(V0, 0, order=order)
    moved = apfc.Crystal(lambda _, eta: eta * np.exp(-1j * model.G @ [[1e-3], [0]]))
    options = {"solver": apfc.SolverOptions("spectral")}
    sim = apfc.Simulation(model, cube(4, boundary="periodic"), moved, **options)
    # The substrate also shifts all three phases alike, which is no displacement.
    along = model.G[:, 0]
    early, late = (
        sim.run(t) or along @ np.angle(sim.sample([0, 0]) / model.crystal.at_rest) for t in (50, 150)
    )
    assert np.log(early / late) / 100 == pytest.approx(model.crystal.pinning.rate, rel=0.02)


def test_a_film_that_is_held_firmly_needs_no_fine_cells_for_its_tension():
    loose, firm = (
        apfc.Simulation(film(V0), cube(150, boundary="periodic"), apfc.Crystal()) for V0 in (1e-4, 3e-3)
    )
    first = firm.nodes
    for sim in (loose, firm):
        sim.run(4000, [apfc.Observer(lambda _: None, 500)])
    assert loose.nodes > 10 * firm.nodes == 10 * first
