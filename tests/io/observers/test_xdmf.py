import numpy as np
import pytest
import pyvista

import apfc_fem as apfc

from support.models import cube, model_of
from support.runs import SMALL_CASE, apfc_fem, history, succeed


def frames(folder):
    reader = pyvista.get_reader(folder / "fields.xdmf")
    for time in reader.time_values:
        reader.set_active_time_value(time)
        yield time, reader.read()


def test_pyvista_reads_every_frame_of_a_parallel_run_on_its_own_mesh(tmp_path):
    (tmp_path / "case.toml").write_text(SMALL_CASE)
    out = tmp_path / "résultats: run 1"
    succeed(
        apfc_fem(
            "run",
            tmp_path / "case.toml",
            "--out",
            out,
            "--set",
            "time.end=100",
            "output.every=40",
            "mesh.criterion=gradient",
            ranks=2,
        )
    )
    table, read, solid = history(out), dict(frames(out)), []
    assert list(read) == [0, 40, 80, 100]
    for time, frame in read.items():
        row = list(table["time"]).index(time)
        assert (frame.n_cells, frame.n_points) == (table["cells"][row], table["nodes"][row])
        parts = np.array([frame[f"eta{m}_{part}"] for m in (1, 2, 3) for part in ("re", "im")])
        np.testing.assert_allclose(frame["Phi"], 2 * (parts**2).sum(axis=0), atol=1e-15)
        integrals = frame.integrate_data()
        assert integrals["Area"][0] == pytest.approx(192 * 160)
        solid.append(integrals["Phi"][0])
    assert len({frame.n_points for frame in read.values()}) > 2
    assert np.diff(solid).min() > 0
    radius = np.linalg.norm(read[0].points - [-5, 3, 0], axis=1)
    np.testing.assert_allclose(
        read[0]["Phi"], 6 * (0.17745966692 * (1 - np.tanh((radius - 24) / 8)) / 2) ** 2, atol=1e-9
    )


@pytest.mark.parametrize("degree", [1, 2])
@pytest.mark.parametrize("key", ["triangular-1", "bcc-1"])
def test_vtk_interpolates_as_the_elements_do(tmp_path, key, degree):
    """That holds only if every node is there, in VTK's order, in cells that are the right way out."""
    model = model_of(key)
    dim = model.dimension

    def polynomial(x):
        return np.outer(np.full(len(model.G), 0.01 + 0.02j), (1 + x.T @ np.arange(1, dim + 1) / 20) ** degree)

    sim = apfc.Simulation(model, cube(6, dim), polynomial, mesh=apfc.MeshOptions(degree, adapt=False))
    sim.run(0, [apfc.XDMFOutput(tmp_path, fields=["rho"])])
    frame = pyvista.get_reader(tmp_path / "fields.xdmf").read()
    inside = [0.1, 0.2, 0.4 * (dim == 3)]
    for cell in map(frame.GetCell, range(frame.n_cells)):
        nodes = [cell.GetPointId(i) for i in range(cell.GetNumberOfPoints())]
        weights, corners = np.empty(len(nodes)), frame.points[nodes[: dim + 1], :dim]
        cell.InterpolateFunctions(inside, weights)
        point = corners[0] + inside[:dim] @ (corners[1:] - corners[0])
        assert weights @ frame["eta2_im"][nodes] == pytest.approx(polynomial(point)[1, 0].imag, abs=1e-7)
    sizes = frame.compute_cell_sizes()["Area" if dim == 2 else "Volume"]
    assert sizes.min() > 0
    assert sizes.sum() == pytest.approx(12**dim)
    assert "rho3_re" in frame.point_data


def test_later_runs_append_and_other_simulations_do_not(tmp_path):
    first, second = (apfc.Simulation(model_of(), cube(9), apfc.Crystal()) for _ in range(2))
    outputs = [apfc.XDMFOutput(tmp_path, every=0.1), apfc.HistoryOutput(tmp_path)]
    first.run(0.2, outputs)
    first.run(0.4, outputs)
    for observer in [*outputs, apfc.XDMFOutput(tmp_path), apfc.HistoryOutput(tmp_path)]:
        with pytest.raises(apfc.InputError, match=r"another simulation|already holds"):
            second.run(1, [observer])
    assert [time for time, _ in frames(tmp_path)] == [0, 0.1, 0.2, 0.3, 0.4]
    assert list(history(tmp_path)["step"]) == list(range(first.steps + 1))
    assert history(tmp_path)["energy"][-1] == first.energy()


def test_a_frame_that_cannot_be_written_leaves_the_earlier_ones(tmp_path):
    (tmp_path / "frames/.frame000002.h5.new").mkdir(parents=True)
    sim = apfc.Simulation(model_of(), cube(9), apfc.Crystal())
    with pytest.raises(apfc.RunError, match=r"can't write .*frame000002\.h5"):
        sim.run(5, [apfc.XDMFOutput(tmp_path, every=1)])
    assert [time for time, _ in frames(tmp_path)] == [0, 1]
