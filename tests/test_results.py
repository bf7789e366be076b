"""Stored runs, read back on any number of ranks."""

import csv
import json
from xml.etree import ElementTree as XML

import h5py
import numpy as np
import pytest
import pyvista
from PIL import Image

import apfc_fem as apfc

from support.models import PLAIN_FIELDS, SPACING, cube, model_of
from support.runs import PROGRAMS, python, succeed

BCC, RADIUS = np.pi * np.sqrt(2), 20
POINTS = np.array([np.linspace(-90, 90, 7), np.linspace(-17, 13, 7)])


def bend(x):
    """It spans several lattice spacings, and its mean is 0."""
    return np.array([0.02 * x[0], 0.15 * x[0] + 0.01 * x[1]])


def stored(folder, sim, until, fields=()):
    every = until / 2 or None
    outputs = [
        apfc.XDMFOutput(folder, every, fields),
        apfc.DefectOutput(folder, every),
        apfc.HistoryOutput(folder),
    ]
    sim.run(until, outputs)
    return sim


@pytest.fixture(scope="module")
def runs(tmp_path_factory):
    folder, model = tmp_path_factory.mktemp("runs"), model_of()
    box = apfc.Box((-100, -80), (100, 80), "periodic", strain=[[0, 0.004], [0, 0]], ramp=40)
    dipole = apfc.Simulation(model, box, apfc.Crystal(apfc.Dipole((50, 0), (100, 0), (SPACING, 0))))
    bent = apfc.Crystal(lambda x, eta: eta * np.exp(-1j * model.G @ bend(x)))
    bar = apfc.Simulation(model, apfc.Box((-100, -20), (100, 20), "free"), bent)
    ring = apfc.Crystal(apfc.Loop((30, 30, 0), RADIUS, (1, -1, 0), (BCC, BCC, BCC)))
    loop = apfc.Simulation(model_of("bcc-1"), cube(32, 3, "periodic"), ring)
    stored(folder / "bar", bar, 0)
    stored(folder / "loop", loop, 0)
    return folder, stored(folder / "dipole", dipole, 20, [name for name in PLAIN_FIELDS if name != "density"])


@pytest.mark.parametrize("name", PLAIN_FIELDS)
def test_a_snapshot_answers_as_the_simulation_did(runs, name):
    folder, sim = runs
    live = sim.sample(POINTS, name)
    found = apfc.Results(folder / "dipole").at(20).sample(POINTS, name)
    np.testing.assert_allclose(found, live, atol=1e-5 * np.nanmax(abs(live)))


def test_written_fields_are_those_that_python_gives(runs):
    folder, sim = runs
    reader = pyvista.get_reader(folder / "dipole/fields.xdmf")
    reader.set_active_time_value(20)
    mesh = reader.read()
    for name in (
        "stress_yx",
        "strain_xy",
        "rotation",
        "phase2",
        "modulus1",
        "von_mises",
        "burgers_density_x",
    ):
        np.testing.assert_allclose(mesh[name], sim.sample(mesh.points[:, :2].T, name), atol=1e-9)
    assert np.isnan(mesh["strain_xy"]).any()
    np.testing.assert_array_equal(mesh["displacement"][:, 1], mesh["displacement_y"])


def test_the_table_of_defects(runs):
    folder, sim = runs
    with (folder / "dipole/defects.csv").open() as file:
        header, *rows = csv.reader(file)
    assert header == ["time", "x", "y", "bx", "by", "id", "vx", "vy", "fx", "fy"]
    table = np.array(rows, dtype=float)
    assert table[:, 0].tolist() == [0, 0, 10, 10, 20, 20]
    assert len({(row[5], round(row[3] / SPACING)) for row in table}) == 2
    live = [
        [*each.position, *each.burgers, each.id, *each.velocity, *each.force] for each in sim.dislocations()
    ]
    np.testing.assert_array_equal(table[-2:, 1:], live)
    assert (apfc.Results(folder / "dipole").history()["dislocations"] == 2).all()


def test_the_series_of_lines_holds_the_loop_inside_the_box(runs):
    reader = pyvista.get_reader(runs[0] / "loop/lines.pvd")
    lines = reader.read()[0]
    assert reader.time_values == [0]
    assert abs(lines.points).max() == pytest.approx(32)
    np.testing.assert_allclose(lines["burgers"], BCC)
    length = lines.compute_cell_sizes()["Length"].sum()
    assert length == pytest.approx(2 * np.pi * RADIUS, rel=0.03)
    assert apfc.Results(runs[0] / "loop").history()["line_length"] == pytest.approx([length], abs=1e-3)


def test_a_series_of_lines_may_have_an_empty_frame(tmp_path):
    stored(tmp_path, apfc.Simulation(model_of("bcc-1"), cube(10, 3), apfc.Crystal()), 2)
    assert len(XML.parse(tmp_path / "lines.pvd").findall(".//DataSet")) == 3
    assert pyvista.read(tmp_path / "frames/lines000002.vtp").n_cells == 0


@pytest.mark.slow
def test_one_two_and_three_ranks_read_the_same(runs):
    folder, sim = runs
    one, *others = (
        json.loads(succeed(python(PROGRAMS / "readings.py", folder, ranks=n)).stdout) for n in (1, 2, 3)
    )
    np.testing.assert_allclose(one["displacement"], bend(POINTS), atol=0.02)
    assert one["lines"] == [pytest.approx([True, 2 * np.pi * RADIUS, BCC, BCC, BCC], rel=0.03)]
    live = [
        [each.id, *each.position, *each.burgers, *each.velocity, *each.force] for each in sim.dislocations()
    ]
    np.testing.assert_allclose(one["defects"], live, atol=1e-7)
    for ranks, other in enumerate(others, 2):
        for name, values in one.items():
            np.testing.assert_allclose(other[name], values, atol=1e-8, err_msg=name)
        pictures = [np.array(Image.open(folder / f"{n}.png"), dtype=int) for n in (1, ranks)]
        assert abs(pictures[0] - pictures[1]).mean() < 0.01


def test_every_field_is_read_when_a_rank_owns_no_node(tmp_path):
    found = json.loads(succeed(python(PROGRAMS / "idle_ranks.py", tmp_path, ranks=3)).stdout)
    assert found["triangular"][0]["idle"]
    for live, frame in found.values():
        assert live["strain"] == pytest.approx(0.002, rel=1e-3)
        assert frame == pytest.approx(live, rel=1e-5, abs=1e-9)


def test_frames_are_listed_and_a_missing_one_is_named(runs):
    results = apfc.Results(runs[0] / "dipole")
    assert [frame.time for frame in results] == results.times == [0, 10, 20]
    with pytest.raises(apfc.InputError, match="no frame at t = 12; the nearest is at 10 and 20"):
        results.at(12)


def test_folders_that_cannot_be_read(runs, tmp_path):
    with pytest.raises(apfc.InputError, match="there is no"):
        apfc.Results(tmp_path / "absent")
    with pytest.raises(apfc.InputError, match="holds no frames"):
        apfc.Results(tmp_path)
    whole, path = (runs[0] / "bar/frames/frame000000.h5").read_bytes(), tmp_path / "frames/frame000000.h5"
    path.parent.mkdir()
    path.write_bytes(whole[: len(whole) // 2])
    with pytest.raises(apfc.InputError, match="damaged"):
        apfc.Results(tmp_path)
    path.write_bytes(whole)
    with pytest.raises(apfc.InputError, match="HistoryOutput"):
        apfc.Results(tmp_path).history()
    with h5py.File(path, "r+") as file:
        file.attrs["format"] = 99
    with pytest.raises(apfc.InputError, match="later release"):
        apfc.Results(tmp_path)
