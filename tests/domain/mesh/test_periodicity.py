import numpy as np
import pytest
import pyvista
from mpi4py import MPI

import apfc_fem as apfc
from apfc_fem.domain.region import Region

from support.models import amplitudes, cube, model_of, uniform
from support.runs import PROGRAMS, python, succeed
from support.theory import fourier_energies, grid


@pytest.mark.parametrize(
    ("dim", "half", "end", "ranks"),
    [
        (2, 90, 120, (2,)),
        pytest.param(2, 90, 120, (1, 2, 3), marks=pytest.mark.slow),
        pytest.param(3, 33, 2, (1, 2), marks=pytest.mark.slow),
    ],
)
def test_a_seed_gives_the_same_energy_anywhere_in_the_box(dim, half, end, ranks):
    outputs = [succeed(python(PROGRAMS / "periodic_seed.py", dim, half, end, ranks=n)).stdout for n in ranks]
    energies = np.array([output.split() for output in outputs], dtype=float)
    assert energies.shape == (len(ranks), dim + 1)
    np.testing.assert_allclose(energies, energies[0, 0], rtol=0.005)


def test_fronts_cross_the_faces_and_meet_their_own_images():
    model, box, state = (
        model_of(),
        cube(64, 2, "periodic"),
        apfc.Liquid(apfc.Grain((30, -45), 24, 6, width=6)),
    )
    sim, times, energies = apfc.Simulation(model, box, state), [100, 200], []
    for time in times:
        sim.run(time)
        energies.append(sim.energy())
    eta = amplitudes(state, model, grid(64, 48).reshape(2, -1), box).reshape(3, 48, 48)
    np.testing.assert_allclose(energies, fourier_energies(model, 64, eta, times, 0.5), rtol=0.015)


def test_a_faint_plane_wave_decays_at_its_rate_in_3d():
    model, k = model_of("bcc-1"), 2 * np.pi / 48 * np.array([1, -1, 1])
    rates = model.B + model.A * (k @ k + 2 * model.G @ k) ** 2

    def wave(x):
        return np.outer(np.ones(6), 1e-7 * np.exp(1j * k @ x))

    box, time = cube(24, 3, "periodic"), apfc.TimeOptions(dt=0.5)
    sim = apfc.Simulation(model, box, wave, mesh=uniform(12), time=time)
    sim.run(4)
    x = np.random.default_rng(0).uniform(-50, 50, (3, 400))
    np.testing.assert_allclose((sim.sample(x) / wave(x)).mean(axis=1), np.exp(-4 * rates), rtol=0.02)


@pytest.mark.parametrize("upper", [(300, 7, 41), (3, 100, 170), (55, 90, 200)])
@pytest.mark.parametrize("boundary", ["periodic", ["no-flux", "periodic", "periodic"]])
@pytest.mark.filterwarnings("ignore:a front runs between no-flux walls")
def test_faces_match_in_oblong_boxes(upper, boundary):
    """Only then is the mesh a torus, and the state continuous across a face."""
    model = model_of("bcc-1")
    sim = apfc.Simulation(
        model, apfc.Box((0, 0, 0), upper, boundary), apfc.Liquid(apfc.Grain((1, 2, 3), 6, width=3))
    )
    dim, space = 3, sim._engine.space
    if boundary == "periodic":
        # Euler: V − E + F − C = 0 with F = 2C, so the nodes V + E number 2V + C.
        vertices = len(np.unique(space.cell_nodes[:, : dim + 1]))
        assert sim.nodes == 2 * vertices + sim.cells
    x = np.random.default_rng(0).uniform(0, 12, (3, 200))
    x[1] = 1e-9
    np.testing.assert_allclose(sim.sample(x), sim.sample(x * [[1], [-1], [1]]), atol=1e-8)


def test_output_holds_both_images_of_a_node(tmp_path):
    sim = apfc.Simulation(model_of(), cube(60, 2, "periodic"), apfc.Liquid(apfc.Grain((60, 60), 20, 5)))
    sim.run(0, [apfc.XDMFOutput(tmp_path)])
    frame = pyvista.read(tmp_path / "fields.xdmf")
    assert frame.area == pytest.approx(120**2)
    corners = (abs(frame.points[:, :2]) == 60).all(axis=1)
    np.testing.assert_allclose(
        frame["eta1_re"][corners], [sim.model.amplitudes[0] * (1 + np.tanh(2.5)) / 2] * 4
    )


HOLEY = """
Point(1) = {-60.1, -50.3, 0, 9}; Point(2) = {60.1, -50.3, 0, 25};
Point(3) = {60.1, 50.4, 0, 25}; Point(4) = {-60.1, 50.4, 0, 25};
Point(5) = {0, 0, 0, 12}; Point(6) = {20, 0, 0, 12}; Point(7) = {10, 15, 0, 12};
Line(1) = {1, 2}; Line(2) = {2, 3}; Line(3) = {4, 3}; Line(4) = {1, 4};
Line(5) = {5, 6}; Line(6) = {6, 7}; Line(7) = {7, 5};
Curve Loop(1) = {1, 2, -3, -4}; Curve Loop(2) = {5:7}; Plane Surface(1) = {1, 2};
"""
JOINED = "Periodic Curve{2} = {4} Translate{120.2, 0, 0}; Periodic Curve{3} = {1} Translate{0, 100.7, 0};\n"


def test_a_users_mesh_is_periodic_if_its_faces_match(tmp_path):
    (tmp_path / "apart.geo").write_text(HOLEY)
    with pytest.raises(apfc.InputError, match="x can't be periodic"):
        Region(MPI.COMM_SELF, apfc.MeshDomain(tmp_path / "apart.geo", "periodic"))
    (tmp_path / "joined.geo").write_text(HOLEY + JOINED)
    state, energies = apfc.Liquid(apfc.Grain((-60, 50), 14, 5, width=5)), []
    for domain in (apfc.MeshDomain(tmp_path / "joined.geo", "periodic"), cube(80)):
        sim = apfc.Simulation(model_of(), domain, state)
        sim.run(10)
        energies.append(sim.energy())
        state = apfc.Liquid(apfc.Grain((0, 0), 14, 5, width=5))
    assert energies[0] == pytest.approx(energies[1], rel=0.005)
