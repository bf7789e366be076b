"""What frames keep: the digits of their fields, and their amplitudes or not."""

import h5py
import meshio
import numpy as np
import pytest
import pyvista

import apfc_fem as apfc
from apfc_fem.io.formats.precision import Bits, rounded

from support.models import SPACING, cube, model_of

POINTS = np.array([np.linspace(-28, 28, 7), np.linspace(-17, 13, 7)])
KINDS = {
    "rounded": {},
    "double": {"precision": "double"},
    "single": {"precision": "single"},
    "bare": {"amplitudes": False, "fields": ["strain", "stress_xy", "modulus", "phase1"]},
}


def dislocation(**options):
    initial = apfc.Crystal(apfc.Dislocation((1, 2), (SPACING, 0)))
    return apfc.Simulation(model_of(), cube(30, 2, "free"), initial, **options)


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    folder, sim = tmp_path_factory.mktemp("kinds"), dislocation()
    sim.run(1, [apfc.XDMFOutput(folder / name, 1, **options) for name, options in KINDS.items()])
    return folder, sim


def last(run, kind):
    return h5py.File(run[0] / kind / "frames/frame000001.h5")


@pytest.mark.parametrize("bits", [Bits(28), Bits(12, 19), Bits(4, 12)])
def test_rounding_keeps_both_bounds_and_clears_the_other_digits(bits):
    random = np.random.default_rng(0)
    values = random.normal(size=70_000) * 10 ** random.uniform(-30, 3, 70_000)
    found = rounded(values, bits, largest := abs(values).max())
    assert (abs(found - values) <= np.minimum(abs(values) / 2**bits.own, largest / 2**bits.largest)).all()
    assert not (found.view(np.uint64) % 2 ** (51 - max(bits))).any()
    np.testing.assert_array_equal(rounded(odd := np.array([0, np.nan, np.inf, -3]), bits, 3), odd)


@pytest.mark.parametrize(("kind", "error"), [("double", 0), ("rounded", 2**-28), ("single", 2**-24)])
def test_every_reader_gets_the_amplitudes_to_the_stated_precision(run, kind, error):
    live, series = run[1].function("eta2_im").x.array, run[0] / kind / "fields.xdmf"
    reader = pyvista.get_reader(series)
    reader.set_active_time_value(1)
    with last(run, kind) as file, meshio.xdmf.TimeSeriesReader(series) as steps:
        steps.read_points_cells()
        for data in (file["fields"], reader.read(), steps.read_data(1)[1]):
            assert data["eta2_im"].dtype == ("f4" if kind == "single" else "f8")
            np.testing.assert_allclose(data["eta2_im"][:], live, rtol=error)
    found = apfc.Results(run[0] / kind).at(1).sample(POINTS)
    np.testing.assert_allclose(found, run[1].sample(POINTS), rtol=0, atol=3 * error * abs(live).max() + 1e-14)


def test_each_choice_takes_less_room_than_the_one_before(run):
    sizes = []
    for kind in ("double", "rounded", "single"):
        with last(run, kind) as file:
            sizes.append(file["fields/eta1_re"].id.get_storage_size() / len(file["geometry"]))
    assert 8.5 > sizes[0] > sizes[1] + 2.5 > sizes[2] + 2.5
    with last(run, "bare") as file:
        assert file.attrs["format"] == 2
        assert not {"eta1_re", "rho", "rate"} & {*file["fields"], *file["state"]}


@pytest.mark.parametrize("name", ["Phi", "strain", "strain_yx", "stress_xy", "modulus", "mesh_size"])
def test_a_frame_without_amplitudes_answers_for_what_it_holds(run, name):
    frame, live = apfc.Results(run[0] / "bare").at(1), run[1].function(name).x.array
    assert frame.mean(name) == pytest.approx(run[1].mean(name), rel=1e-7, abs=1e-8 * np.nanmax(abs(live)))
    found, expected = frame.sample(POINTS, name), run[1].sample(POINTS, name)
    assert found.shape == expected.shape
    known = np.isfinite(found)
    assert known.mean() > 0.7  # a cell that touches a core has no strain
    np.testing.assert_allclose(found[known], expected[known], atol=1e-8 * np.nanmax(abs(live)))


@pytest.mark.parametrize("name", ["eta", "rho1", "phase1", "stress", "rotation", "displacement", "density"])
def test_it_refuses_other_fields_by_name(run, name):
    with pytest.raises(apfc.InputError, match=rf"^field: {name} needs .*output\.amplitudes = false"):
        apfc.Results(run[0] / "bare").at(1).sample(POINTS, name)


def test_it_is_drawn_but_has_no_dislocations_and_starts_no_run(run, tmp_path):
    frame = apfc.Results(run[0] / "bare").at(1)
    frame.plot("strain", tmp_path / "strain.png")
    assert (tmp_path / "strain.png").stat().st_size > 10_000
    with pytest.raises(apfc.InputError, match=r"^dislocations: .*output\.amplitudes = false"):
        frame.dislocations()
    with pytest.raises(apfc.InputError, match=r"frame\[0\]\.path: .*output\.amplitudes = false"):
        apfc.Simulation(model_of(), cube(30), apfc.Liquid(apfc.Frame(run[0] / "bare")))


def test_the_rotated_basis_leaves_out_its_carriers_too(tmp_path):
    sim = dislocation(mesh=apfc.MeshOptions(basis="rotated"))
    sim.run(0, [apfc.XDMFOutput(tmp_path, amplitudes=False)])
    with h5py.File(tmp_path / "frames/frame000000.h5") as file:
        assert ("slopes" in file, "state/eta" in file, [*file["fields"]]) == (False, False, ["Phi"])
    np.testing.assert_allclose(apfc.Results(tmp_path).at().sample(POINTS, "Phi"), sim.sample(POINTS, "Phi"))


def test_another_precision_is_refused(tmp_path):
    with pytest.raises(apfc.InputError, match=r"^precision: 'half' is not available"):
        apfc.XDMFOutput(tmp_path, precision="half")
