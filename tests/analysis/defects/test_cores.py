"""Dislocations in 2D."""

import numpy as np
import pytest

import apfc_fem as apfc

from support.models import LATTICES, SPACING, cube, model_of
from support.theory import grid

SADDLE = pytest.mark.filterwarnings("ignore:.*saddle:apfc_fem.ResultWarning")
MU = 3 * 0.98 * 0.17745967**2


def direction(degrees):
    return np.array([np.cos(np.radians(degrees)), np.sin(np.radians(degrees))])


def dipole(angle=0, shear=0.0, half=300, apart=200):
    """A positive shear drives it together."""
    along, normal = direction(angle), direction(angle + 90)
    box = apfc.Box(
        (-half, -half), (half, half), "periodic", strain=(-shear * np.outer(along, normal)).tolist()
    )
    return apfc.Simulation(model_of(), box, apfc.Crystal(apfc.Dipole((0, 0), apart * along, SPACING * along)))


@SADDLE
@pytest.mark.parametrize("degree", [1, 2])
@pytest.mark.parametrize("key", [key for key in LATTICES if key.startswith(("triangular", "square"))])
def test_every_lattice_shows_its_dislocations_to_a_fraction_of_a_cell(key, degree):
    length, turn = (SPACING, 60) if key.startswith("triangular") else (2 * np.pi, 90)
    places, vectors = [(-21.3, 4.1), (18.2, -7.7)], [length * direction(0), length * direction(turn)]
    state = apfc.Crystal(*map(apfc.Dislocation, places, vectors))
    sim = apfc.Simulation(model_of(key), cube(45, 2, "fixed"), state, mesh=apfc.MeshOptions(degree=degree))
    found = sim.dislocations()
    np.testing.assert_allclose([each.burgers for each in found], vectors, atol=1e-9)
    np.testing.assert_allclose([each.position for each in found], places, atol=sim.mesh_options.h_min / 5)
    assert np.isnan(found[0].velocity).all()  # no step has been taken


@pytest.mark.parametrize("place", [(100, 100), (100, 0), (0, 0)])
def test_one_on_a_periodic_face_or_on_a_node_counts_once(place):
    pair = apfc.Dipole(np.add(place, (-30, 0)), (60, 0), (SPACING, 0))
    sim = apfc.Simulation(model_of(), cube(100, 2, "periodic"), apfc.Crystal(pair))
    found = {round(each.burgers[0] / SPACING): each.position for each in sim.dislocations()}
    assert len(sim.dislocations()) == len(found) == 2
    np.testing.assert_allclose((found[1] - place + 100) % 200 - 100, 0, atol=1)


@pytest.mark.parametrize(
    ("B", "boundary", "state"),
    [
        (0.02, "periodic", apfc.Liquid(apfc.Fluctuations(0.05))),
        (0.02, "no-flux", apfc.Liquid(apfc.Fluctuations(0.02), apfc.Grain((0, 0), 30, 14))),
        (
            0.044,
            "no-flux",
            apfc.Liquid(apfc.Grain((-50, 0), 30, 12, width=3), apfc.Grain((50, 0), 30, -12, width=3)),
        ),
        (0.02, "free", apfc.Crystal(apfc.Grain((0, 0), 500, 10))),
    ],
    ids=["noise", "seed in noise", "beats in the liquid", "free surface"],
)
def test_none_are_found_in_the_liquid_or_at_a_surface(B, boundary, state):
    sim, counts = apfc.Simulation(model_of(B=B), cube(100, 2, boundary), state), []
    sim.run(20, [lambda sim: counts.append(len(sim.dislocations()))])
    assert not any(counts)


def test_a_tilt_boundary_has_the_burgers_vector_of_franks_formula():
    height = 4 * SPACING / (2 * np.sin(np.radians(5)))
    box = apfc.Box((-80, 0), (80, height), ["free", "periodic"])
    sim = apfc.Simulation(model_of(), box, apfc.Crystal(apfc.Bicrystal(10, (1, 0))))
    sim.run(100)
    found = sim.dislocations()
    assert abs(sum(each.burgers for each in found)) == pytest.approx([4 * SPACING, 0])
    assert max(abs(each.position[0]) for each in found) < 8


@pytest.mark.parametrize(("angle", "shear"), [(0, 0.01), (60, -0.01), (120, 0.01)])
def test_a_dipole_is_found_under_shear(angle, shear):
    sim = dipole(angle, shear)
    sim.run(5)
    found = sorted(sim.dislocations(), key=lambda each: each.position @ direction(angle))
    ends = np.outer([-1, 1], direction(angle))
    np.testing.assert_allclose([each.burgers for each in found], SPACING * ends, atol=1e-9)
    np.testing.assert_allclose([each.position for each in found], 100 * ends, atol=2)


def test_the_force_is_peach_and_koehlers():
    """At the start, for the stress around a moving core lags behind that of static elasticity."""
    free, loaded = (
        max(dipole(60, shear, 600).dislocations(), key=lambda each: each.position[0]) for shear in (0, 0.002)
    )
    along = direction(60)
    # The box can't follow the slip between the two, which adds a uniform stress. Images are left out.
    pull = MU * SPACING**2 * (1 / (2 * np.pi * 0.75 * 200) + 200 / 1200**2)
    assert free.force @ along == pytest.approx(-pull, rel=0.05)
    added = -MU * 0.002 * SPACING
    assert (loaded.force - free.force) @ along == pytest.approx(added, rel=0.03)
    np.testing.assert_allclose(loaded.force - free.force, added * along, atol=0.03 * abs(added))


def test_tension_along_b_draws_the_extra_half_plane_in():
    def force(strain):
        box = apfc.Box((-600, -600), (600, 600), "periodic", strain=[[strain, 0], [0, 0]])
        sim = apfc.Simulation(model_of(), box, apfc.Crystal(apfc.Dipole((0, 0), (400, 0), (SPACING, 0))))
        return max(sim.dislocations(), key=lambda each: each.position[0]).force[1]

    assert (force(0.002) - force(-0.002)) / 2 == pytest.approx(-3 * MU * 0.002 * SPACING, rel=0.03)


def test_an_edge_at_rest_feels_no_force():
    sim = apfc.Simulation(
        model_of(), cube(200, 2, "fixed"), apfc.Crystal(apfc.Dislocation((0, 0), (SPACING, 0)))
    )
    sim.run(5000)
    assert np.linalg.norm(sim.dislocations()[0].force) < 3 * MU * 1e-4 * SPACING  # a strain of 0.01 %


def test_the_force_turns_with_the_crystal():
    def force(degrees):
        model, turn = model_of(), np.array([direction(degrees), direction(degrees + 90)]).T

        def sheared_edge(x):
            own = turn.T @ x - 0.3
            u = apfc.Continuum.of(model).edge_displacement(own, (SPACING, 0)) + 0.004 * own[::-1]
            core = np.where(abs(model.G[:, :1]) > 0.1, np.tanh(np.hypot(*own) / 4), 1)
            return model.amplitudes[:, None] * core * np.exp(1j * model.G @ (own - u - x))

        sim = apfc.Simulation(model, cube(60, 2, "fixed"), sheared_edge)
        sim.run(100)
        return turn.T @ sim.dislocations()[0].force

    upright = force(0)
    np.testing.assert_allclose([force(10), force(-10)], [upright] * 2, atol=0.05 * np.linalg.norm(upright))


def test_the_force_points_the_way_that_a_dislocation_moves():
    """The mobility of an edge is the same for glide and climb, here in a turned crystal."""
    box = apfc.Box((-400, -400), (400, 400), "periodic", strain=[[0.002, -0.05], [0.05, 0]])
    sim = apfc.Simulation(model_of(), box, apfc.Crystal(apfc.Dipole((0, 0), (300, 0), (SPACING, 0))))
    sim.run(1500)
    assert len(sim.dislocations()) == 2
    for each in sim.dislocations():
        turn = np.angle(complex(*each.force) / complex(*each.velocity), deg=True)
        assert abs(turn) < 10


@pytest.mark.parametrize(
    ("eigenstrain", "known"),
    [
        (apfc.Inclusion((0, -35), 25, 0.01), False),
        (apfc.Inclusion((0, 0), 10, 0.01), False),
        (apfc.Inclusion((0, -40), 40, 0.01, normal=(0, 1)), False),
        (apfc.Inclusion((0, -80), 20, 0.01), True),
        (lambda x: 1e-4 * x[0], True),
    ],
    ids=["beside an inclusion", "in a small one", "on an outline", "far from one", "in a gradient"],
)
def test_no_force_is_given_that_takes_in_the_force_on_an_inclusion(eigenstrain, known):
    state = apfc.Crystal(apfc.Dislocation((0, 0), (SPACING, 0)))
    (found,) = apfc.Simulation(model_of(eigenstrain=eigenstrain), cube(90, 2, "fixed"), state).dislocations()
    assert np.isfinite(found.force).tolist() == [known, known]


def test_a_dipole_glides_at_its_velocity_keeps_its_numbers_and_annihilates():
    sim, path = dipole(half=150, apart=80, shear=0.01), []
    sim.run(100)
    sim.run(600, [lambda sim: path.append((sim.time, sim.dislocations()))])
    times = [time for time, _ in path]
    assert all([each.id for each in found] == [0, 1] for _, found in path)
    for number, sign in enumerate((1, -1)):
        moved = path[-1][1][number].position - path[0][1][number].position
        assert sign * moved[0] > 5
        integral = np.trapezoid([found[number].velocity for _, found in path], times, axis=0)
        np.testing.assert_allclose(integral, moved, atol=0.05 * abs(moved[0]))
    sim.run(2500)
    assert sim.dislocations() == []


def test_burgers_density_integrates_to_the_burgers_vector():
    vector = SPACING * direction(120)
    sim = apfc.Simulation(model_of(), cube(60, 2, "free"), apfc.Crystal(apfc.Dislocation((3, 1), vector)))
    x = grid(50, 200)
    density = sim.sample(x, "burgers_density")
    np.testing.assert_allclose(density.sum(axis=(1, 2)) * 0.5**2, vector, rtol=1e-3)
    assert not density[:, np.hypot(x[0] - 3, x[1] - 1) > 15].any()
    assert np.isnan(sim.sample((3, 1), "strain")).all()
