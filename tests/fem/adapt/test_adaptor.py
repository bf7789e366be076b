import numpy as np
import pytest
from dolfinx import mesh as dmesh
from mpi4py import MPI

import apfc_fem as apfc
from apfc_fem.domain.mesh.cells import cell_corners, edge_lengths

from support.models import amplitudes, cube, model_of


def cells_of(sim):
    """The distance of each cell from the origin, and its longest edge."""
    corners = cell_corners(sim.mesh)
    return np.linalg.norm(corners.mean(axis=1), axis=1), edge_lengths(corners).max(axis=1)


def test_the_three_cases_of_the_criterion():
    angle, options = 2, apfc.MeshOptions(h_min=6, h_max=150, points_per_wavelength=12)
    sim = apfc.Simulation(model_of(), cube(1200), apfc.Liquid(apfc.Grain((0, 0), 300, angle)), mesh=options)
    h_beat = 2 * np.pi / np.sin(np.radians(angle / 2)) / 12
    for _ in range(2):  # on the first mesh, and on a rebuilt one
        radius, size = cells_of(sim)
        r = np.arange(250, 350, 0.25)
        slope = np.gradient(2 * (np.abs(sim.sample([r, 0 * r])) ** 2).sum(axis=0), r)
        front = r[np.abs(slope) >= sim.mesh_options.threshold]
        assert np.ptp(front) > 24
        assert size[(front[0] - 3 < radius) & (radius < front[-1] + 3)].max() <= 6
        assert h_beat / 2.01 < size[radius < 220].min() <= size[radius < 220].max() <= h_beat * 1.1
        assert 150 / 2.01 < size[radius > 800].min() <= size.max() <= 150
        first = sim.mesh
        while sim.mesh is first:
            sim.step()


@pytest.mark.parametrize("key", ["triangular-1", "bcc-1"])
@pytest.mark.parametrize("kind", ["grain", "smooth function", "sharp function"])
def test_a_seed_smaller_than_a_coarse_cell_is_found(kind, key):
    model = model_of(key)
    center = np.array([131.0, -77.0, 53.0])[: model.dimension]

    def seed(x):
        r = np.linalg.norm(x - center[:, None], axis=0)
        return np.outer(
            model.amplitudes, r < 9 if kind == "sharp function" else (1 - np.tanh((r - 9) / 4)) / 2
        )

    initial = apfc.Liquid(apfc.Grain(center, 9, width=4)) if kind == "grain" else seed
    sim = apfc.Simulation(model, cube(2000 if model.dimension == 2 else 250, model.dimension), initial)
    assert cells_of(sim)[1].max() > 100
    np.testing.assert_allclose(sim.sample(center), model.amplitudes, rtol=0.15)


@pytest.mark.parametrize("options", [{"criterion": "gradient", "h_min": 8}, {"tolerance": 0.02}])
def test_a_beat_that_the_base_mesh_aliases_is_found(options):
    options = apfc.MeshOptions(h_max=256, **options)
    model, k = model_of(), 2 * np.pi / 64  # every node of a coarse mesh sees the same phase
    wave = np.array([1, 0, -1])[:, None] * k

    def strained(x):
        return model.amplitudes[:, None] * np.exp(1j * wave * x[0])

    sim = apfc.Simulation(model, cube(256), strained, mesh=options)
    x = np.random.default_rng(0).uniform(-256, 256, (2, 100))
    np.testing.assert_allclose(sim.sample(x), strained(x), atol=0.02 * model.amplitudes[0])


@pytest.mark.parametrize("as_function", [False, True])
def test_default_h_min_resolves_the_rotation(as_function):
    model, state = model_of(), apfc.Crystal(apfc.Grain((0, 0), 500, 20))
    sim = apfc.Simulation(model, cube(30), (lambda x: amplitudes(state, model, x)) if as_function else state)
    wavelength = np.pi / np.sin(np.radians(10))
    assert sim.mesh_options.h_min == pytest.approx(wavelength / 5, rel=0.01)


@pytest.mark.parametrize(("criterion", "end"), [("gradient", 8000), ("error", 1e5)])
def test_the_mesh_coarsens_once_a_grain_has_vanished(criterion, end):
    """The error criterion first follows the strain that it leaves."""
    mesh = apfc.MeshOptions(criterion=criterion, tolerance=0.9 if criterion == "gradient" else None)
    base = apfc.Simulation(model_of(), cube(600), apfc.Crystal()).cells
    sim = apfc.Simulation(model_of(), cube(600), apfc.Crystal(apfc.Grain((0, 0), 50, 5)), mesh=mesh)
    assert sim.cells > 5 * base
    sim.run(end)
    assert sim.energy() == pytest.approx(model_of().bulk_energy * 1200**2, abs=0.05)
    assert sim.cells <= 1.2 * base


def test_own_mesh_is_refined_and_gives_the_energy_of_the_box():
    own = dmesh.create_rectangle(MPI.COMM_WORLD, [(-90, -90), (90, 90)], (3, 4))
    sims = [
        apfc.Simulation(model_of(), domain, apfc.Liquid(apfc.Grain((3, 0), 25, 4)))
        for domain in (own, cube(90))
    ]
    for sim in sims:
        sim.run(20)
    assert sims[0].energy() == pytest.approx(sims[1].energy(), rel=2e-3)


def test_own_mesh_of_other_cells_is_refused():
    own = dmesh.create_unit_square(MPI.COMM_WORLD, 2, 2, dmesh.CellType.quadrilateral)
    with pytest.raises(apfc.InputError, match="not quadrilateral"):
        apfc.Simulation(model_of(), own, apfc.Liquid())


def test_a_coarse_h_min_warns():
    with pytest.warns(apfc.ResultWarning, match="h_min = 20 is too coarse"):
        apfc.Simulation(model_of(), cube(40), apfc.Crystal(), mesh=apfc.MeshOptions(h_min=20))


@pytest.mark.parametrize("adapt", [True, False])
def test_a_mesh_that_cannot_fit_is_refused(adapt):
    options = apfc.MeshOptions(adapt=adapt, h_min=1e-4)
    with pytest.raises(apfc.InputError, match=r"^mesh\.h_min: the mesh needs at least"):
        apfc.Simulation(model_of(), cube(100), apfc.Liquid(apfc.Grain((0, 0), 20)), mesh=options)


@pytest.mark.parametrize(
    ("key", "degree"),
    [
        ("triangular-1", 2),
        *(pytest.param(*it, marks=pytest.mark.slow) for it in [("triangular-1", 1), ("bcc-1", 2)]),
    ],
)
def test_a_stretched_crystal_stays_uniform(key, degree):
    """In cells that are too large, waves from node to node would grow, and relieve its stress."""
    model = model_of(key)
    dim, strain = model.dimension, np.diag([0.015, 0.005, 0][: model.dimension])
    box = apfc.Box([0] * dim, [300 if dim == 2 else 150] * dim, "periodic", strain=strain)
    options = {
        "mesh": apfc.MeshOptions(degree, h_max=50 * degree),
        "time": apfc.TimeOptions(energy_check=False),
    }
    sim = apfc.Simulation(model, box, apfc.Crystal(), **options)
    sim.run(100)
    early, stress = sim.energy(), sim.mean("stress_xx")
    noise = np.random.default_rng(0).normal(0, 1e-5, (sim.nodes, len(model.G)))
    for level in sim._stepper.levels:
        level.values[:, 1 : 2 * len(model.G) : 2] += noise
    sim.run(6e4, [apfc.Observer(lambda _: None, 1000)])  # longer steps would damp them
    assert sim.mean("stress_xx") == pytest.approx(stress, rel=1e-3)
    assert sim.energy() == pytest.approx(early, rel=1e-5)
