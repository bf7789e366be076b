"""Free, fixed and loaded boundaries."""

import numpy as np
import pytest

import apfc_fem as apfc

from support.models import LATTICES, REFERENCE, cube, model_of, uniform
from support.runs import ROOT, SMALL_CASE, apfc_fem, history, succeed
from support.theory import displacement_gradient, turn

MODEL = model_of()


@pytest.mark.parametrize("boundary", ["free", "fixed", ["free", "fixed"]])
def test_a_turned_crystal_stays_at_rest(boundary):
    sim = apfc.Simulation(MODEL, cube(60, 2, boundary), apfc.Crystal(apfc.Grain((0, 0), 1000, 8)))
    energies = []
    sim.run(2000, [lambda sim: energies.append(sim.energy())])
    np.testing.assert_allclose(energies, MODEL.bulk_energy * 120**2, rtol=0.01)
    assert turn(MODEL.G, sim.sample, (40, 45), step=4) == pytest.approx(8, abs=0.3)


@pytest.mark.parametrize("boundary", ["free", "fixed"])
def test_a_turned_crystal_stays_at_rest_in_3d(boundary):
    model = model_of("bcc-1")
    sim = apfc.Simulation(
        model, cube(14, 3, boundary), apfc.Crystal(apfc.Grain((0, 0, 0), 1000, 8, (1, 2, 3)))
    )
    sim.run(200)
    assert sim.energy() == pytest.approx(model.bulk_energy * 28**3, rel=0.01)


@pytest.mark.filterwarnings("ignore:the crystal is a saddle")
@pytest.mark.parametrize("how", ["periodic", "fixed"])
@pytest.mark.parametrize("key", LATTICES)
def test_small_strains_give_the_elastic_constants(key, how):
    model, state = model_of(key), REFERENCE[key]["states"][1]
    dim, size = model.dimension, 1e-4
    pairs = [(0, 0), (1, 1), (0, 1)] if dim == 2 else [(0, 0), (1, 1), (2, 2), (1, 2), (0, 2), (0, 1)]
    # Stretch, dilation and shear, which between them tell C₁₁, C₁₂ and C₄₄ apart.
    for voigt in (np.eye(len(pairs))[0], np.arange(len(pairs)) < dim, np.eye(len(pairs))[-1]):
        strain = np.zeros((dim, dim))
        strain[tuple(np.transpose(pairs))] = size * voigt
        strain = (strain + strain.T) / 2
        corners = (-2,) * dim, (2,) * dim
        box = (
            apfc.Box(*corners, "periodic", strain=strain)
            if how == "periodic"
            else apfc.Box(*corners, apfc.Fixed(strain=strain))
        )
        sim = apfc.Simulation(model, box, apfc.Crystal(), time=apfc.TimeOptions(dt=3, energy_check=False))
        sim.run(45)
        expected = size**2 / 2 * voigt @ np.array(state["elastic_voigt"]) @ voigt
        assert sim.energy() / 4**dim - state["f"] == pytest.approx(expected, rel=0.01)


def test_a_strip_with_free_sides_has_poissons_ratio_and_youngs_modulus():
    energies = []
    for half in (60, 120):  # the difference leaves out the softer layer at each surface
        box = apfc.Box((0, -half), (8, half), ["periodic", "free"], strain=[[1e-3, 0], [0, 0]])
        sim = apfc.Simulation(MODEL, box, apfc.Crystal())
        sim.relax(1e-10)
        assert displacement_gradient(MODEL.G, sim.sample, (3, 5))[1, 1] == pytest.approx(-1e-3 / 3, rel=0.01)
        energies.append(sim.energy())
    young = 8 * MODEL.A * MODEL.amplitudes[0] ** 2
    assert np.diff(energies)[0] / 960 - MODEL.bulk_energy == pytest.approx(young * 1e-6 / 2, rel=0.01)


@pytest.mark.parametrize(
    "top",
    [
        apfc.Fixed(displacement=(0.8, 0), ramp=[[0, 0], [5000, 0], [5100, 1]]),
        apfc.Fixed(displacement=(0.4, 0), ramp=lambda t: 2 * min(t / 10, 1)),
        apfc.Fixed(displacement=lambda x, t: [0.8 * np.tanh(t / 10), 0]),
    ],
    ids=["late ramp", "ramp function", "displacement function"],
)
def test_a_driven_wall_shears_the_crystal(top):
    sim = apfc.Simulation(
        MODEL,
        apfc.Box((0, 0), (20, 200), ["periodic", ["fixed", top]]),
        apfc.Crystal(),
        mesh=apfc.MeshOptions(h_max=8),
    )
    sim.relax(1e-9)
    gradient = displacement_gradient(MODEL.G, sim.sample, (5, 90))
    # Each wall holds ∂ₙη too, which takes a layer of a few units out of the shear.
    np.testing.assert_allclose(gradient, [[0, 0.8 / 200], [0, 0]], atol=0.05 * 0.8 / 200)
    np.testing.assert_allclose(
        sim.sample([5, 200]), MODEL.amplitudes * np.exp(-0.8j * MODEL.G[:, 0]), atol=1e-9
    )


def test_a_wall_displaces_a_turned_crystal_along_its_own_vectors():
    state = apfc.Crystal(apfc.Grain((0, 0), 1000, 10))
    sim = apfc.Simulation(MODEL, cube(20, 2, apfc.Fixed(displacement=(1, 2), ramp=50)), state)
    sim.relax()
    c, s = np.cos(np.radians(10)), np.sin(np.radians(10))
    turned = MODEL.G @ [[c, s], [-s, c]]
    np.testing.assert_allclose(np.angle(sim.sample([0, 0]) * np.exp(1j * turned @ (1, 2))), 0, atol=0.01)


def test_a_ramped_strain_does_work_and_steps_land_on_its_end():
    box = apfc.Box((0, 0), (30, 30), "periodic", strain=[[0, 0.002], [0.002, 0]], ramp=77)
    sim, energies = apfc.Simulation(MODEL, box, apfc.Crystal()), {}
    sim.run(200, [lambda sim: energies.update({sim.time: sim.energy() / 900 - MODEL.bulk_energy})])
    assert 77 in energies
    factor = np.minimum(np.array(list(energies)) / 77, 1)
    shear = 3 * MODEL.A * MODEL.amplitudes[0] ** 2
    np.testing.assert_allclose(
        list(energies.values()), 2 * shear * (0.002 * factor) ** 2, rtol=0.01, atol=1e-13
    )


@pytest.mark.parametrize(
    "box",
    [
        apfc.Box((0, 0), (100, 100), ["periodic", "free"], strain=[[0.002, 0], [0, 0]]),
        apfc.Box((0, 0), (200, 200), [apfc.Fixed(strain=[[0.002, 0], [0, 0]]), "free"]),
        apfc.Box((0, 0), (100, 100), ["periodic", ["fixed", apfc.Fixed(displacement=(0, 0.2))]]),
    ],
)
@pytest.mark.slow
def test_the_default_mesh_gives_a_loaded_body_its_stiffness(box):
    energies = []
    for mesh in (None, uniform(4)):
        sim = apfc.Simulation(MODEL, box, apfc.Crystal(), mesh=mesh)
        sim.relax(1e-6)  # the energy is then within 0.01 % of its last value
        energies.append(sim.energy() - MODEL.bulk_energy * np.prod(box.upper))
    assert energies[0] == pytest.approx(energies[1], rel=0.01)


@pytest.mark.slow
def test_spikes_at_a_loaded_notch_warn():
    walls = {"default": "free", "bottom": "fixed", "top": apfc.Fixed(displacement=(0, 10), ramp=20000)}
    sim = apfc.Simulation(MODEL, apfc.MeshDomain(ROOT / "meshes/notched_plate.geo", walls), apfc.Crystal())
    sim.run(4000)
    with pytest.warns(apfc.ResultWarning, match="spike on a free wall"):
        sim.run(14000)


def test_a_sudden_large_displacement_warns():
    with pytest.warns(apfc.ResultWarning, match="ymax boundary starts displaced"):
        apfc.Simulation(MODEL, cube(20, 2, {"ymax": apfc.Fixed(displacement=(0, 5))}), apfc.Crystal())


@pytest.mark.parametrize(
    "domain",
    [
        pytest.param(
            "boundary = {x = 'free', ymin = 'fixed', ymax = {type='fixed', displacement=[1, 2], ramp=8}}",
            marks=pytest.mark.slow,
        ),
        "boundary = ['periodic', ['free', 'fixed']], strain = [[0.02, 0], [0.01, 0]], ramp = 8",
    ],
)
def test_ranks_and_both_paths_agree_on_loaded_runs(tmp_path, domain):
    (tmp_path / "case.toml").write_text(SMALL_CASE)
    settings = f"domain={{box = [[-50, -30], [50, 30]], {domain}}}", "initial.background=crystal", "time.dt=1"
    energies = []
    for ranks, linear in ((1, "iterative"), (3, "iterative"), (2, "direct")):
        out = tmp_path / str(ranks)
        case = tmp_path / ("case.toml" if ranks == 1 else "1/case.toml")  # the record must say the same
        changes = settings if ranks == 1 else [f"solver.linear={linear}"]
        succeed(apfc_fem("run", case, "--out", out, "--set", *changes, ranks=ranks))
        energies.append(history(out)["energy"])
        np.testing.assert_allclose(energies[-1], energies[0], rtol=1e-4)
