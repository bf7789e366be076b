"""Output of a mesh that doesn't resolve its beats."""

import numpy as np
import pytest
import pyvista

import apfc_fem as apfc

from support.bases import BULK, PHI, beats, coarse_crystal
from support.models import PLAIN_FIELDS, cube, model_of

pytestmark = pytest.mark.filterwarnings("ignore:mesh.h_min = 20 is too coarse")
X = np.random.default_rng(0).uniform(-100, 100, (2, 200))
BEATING = ("eta", "rho", "phase", "density")


@pytest.fixture(scope="module", params=["rotated", "polar"])
def folder(request, tmp_path_factory):
    folder, fields = tmp_path_factory.mktemp("out"), [name for name in PLAIN_FIELDS if name not in BEATING]
    coarse_crystal(request.param).run(10, [apfc.XDMFOutput(folder, fields=fields)])
    return folder


def test_what_paraview_interpolates_is_true_between_the_nodes(folder):
    grid = pyvista.get_reader(folder / "fields.xdmf").read()
    grid = grid[0] if isinstance(grid, pyvista.MultiBlock) else grid
    assert not [name for name in grid.point_data if name.startswith(BEATING)]
    seen = pyvista.PolyData(np.pad(X.T, ((0, 0), (0, 1)))).sample(grid)
    for name, value in {
        "Phi": 6 * PHI**2,
        "modulus2": PHI,
        "orientation": 30,
        "energy_density": BULK,
    }.items():
        np.testing.assert_allclose(seen[name], value, rtol=1e-5)
    assert np.ptp(seen["displacement_x"] - (X[0] - np.cos(np.pi / 6) * X[0] - X[1] / 2)) < 1e-4


def test_a_frame_gives_the_amplitudes_at_any_point(folder, tmp_path):
    frame, expected = apfc.Results(folder).at(), PHI * np.exp(1j * beats(model_of().G, 30) @ X)
    np.testing.assert_allclose(frame.sample(X), expected, atol=1e-7)
    np.testing.assert_allclose(np.exp(1j * frame.sample(X, "phase")), expected / PHI, atol=1e-6)
    for basis, error in (("rotated", 1e-5), ("plain", 0.03 * PHI)):
        mesh = apfc.MeshOptions(basis=basis)
        sim = apfc.Simulation(model_of(), cube(50, 2, "free"), apfc.Liquid(apfc.Frame(folder)), mesh=mesh)
        within = (abs(X) < 50).all(axis=0)
        np.testing.assert_allclose(sim.sample(X[:, within]), expected[:, within], atol=error)


@pytest.mark.parametrize("field", ["eta", "rho2_re", "phase1"])
def test_beating_fields_are_refused_on_the_nodes(folder, field, tmp_path):
    frame, sim = apfc.Results(folder).at(), coarse_crystal("rotated")
    output = apfc.XDMFOutput(tmp_path, fields=[field])
    for ask in (lambda: frame.function(field), lambda: frame.mean(field), lambda: sim.run(1, [output])):
        with pytest.raises(apfc.InputError, match="doesn't resolve the beats"):
            ask()
