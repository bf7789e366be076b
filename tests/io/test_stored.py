import shutil

import numpy as np
import pytest

import apfc_fem as apfc

from support.models import cube, model_of
from support.runs import SMALL_CASE, apfc_fem, energies_at, succeed


@pytest.fixture(scope="module")
def earlier(tmp_path_factory):
    folder = tmp_path_factory.mktemp("earlier")
    (folder / "mine.toml").write_text(SMALL_CASE)
    settings = (
        "time.end=40",
        "output.every=20",
        "domain.boundary=periodic",
        "domain.strain=[[0.02, 0], [0, 0]]",
    )
    succeed(apfc_fem("run", folder / "mine.toml", "--out", folder / "out", "--set", *settings, ranks=2))
    return folder


def test_a_run_goes_on_from_a_frame_with_its_strain(earlier, tmp_path):
    settings = (
        "initial={background = 'liquid', frame = [{path = 'out', time = 20}]}",
        "time.end=20",
        "domain.boundary=periodic",
    )
    succeed(apfc_fem("run", earlier / "mine.toml", "--out", tmp_path / "next", "--set", *settings, ranks=3))
    expected = energies_at(earlier / "out", [20, 40])
    np.testing.assert_allclose(energies_at(tmp_path / "next", [0, 20]), expected, rtol=2e-3)
    moved = shutil.move(tmp_path / "next", tmp_path / "moved")
    assert apfc.Case(moved / "case.toml").simulation().energy() == pytest.approx(expected[0], rel=2e-3)


def test_a_frame_is_laid_into_a_larger_box(tmp_path):
    """The kinks between its cells have an energy on any other mesh, so it takes a fine one."""
    (tmp_path / "case.toml").write_text(SMALL_CASE)
    settings = "domain.boundary=periodic", "domain.strain=[[0.02, 0], [0, 0]]", "time.end=40"
    earlier = apfc.Case(tmp_path / "case.toml", [*settings, "mesh.tolerance=0.001"]).run(tmp_path / "out")
    initial = apfc.Liquid(apfc.Frame(tmp_path / "out/fields.xdmf"))
    sim = apfc.Simulation(model_of(), cube(400), initial, mesh=apfc.MeshOptions(tolerance=0.001))
    assert sim.energy() == pytest.approx(earlier.energy(), rel=2e-3)


@pytest.mark.parametrize(
    ("key", "path", "time", "message"),
    [
        ("triangular-1", "out", 25, "time: there is no frame at t = 25; the nearest is at 20 and 40"),
        ("triangular-1", "absent", None, "path: there is no"),
        ("triangular-1", "mine.toml", None, "path: .*no frame of"),
        ("square-2", "out", None, "path: was written for another lattice"),
    ],
)
def test_frames_that_cannot_be_used(earlier, key, path, time, message):
    with pytest.raises(apfc.InputError, match=rf"^initial\.frame\[0\]\.{message}"):
        apfc.Simulation(model_of(key), cube(50), apfc.Liquid(apfc.Frame(earlier / path, time)))
