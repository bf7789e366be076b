"""A simulation goes on with its own files, whichever observer it is given for them."""

import shutil
from xml.etree import ElementTree as XML

import pytest

import apfc_fem as apfc

from support.models import cube, model_of
from support.runs import DIPOLE_CASE, PROGRAMS, history, python, succeed


def crystal(dim=2, **more):
    model = model_of("triangular-1" if dim == 2 else "bcc-1")
    return apfc.Simulation(model, cube(6, dim), apfc.Crystal(), **more)


def outputs(folder, **more):
    scheduled = apfc.XDMFOutput, apfc.DefectOutput, apfc.CheckpointOutput
    return [apfc.HistoryOutput(folder, **more), *(kind(folder, every=1, **more) for kind in scheduled)]


def times(folder):
    listed = [float(it.get("Value")) for it in XML.parse(folder / "fields.xdmf").iter("Time")]
    assert listed == apfc.Results(folder).times
    return listed


@pytest.mark.parametrize("overwrite", [False, True])
def test_new_observers_write_what_the_old_ones_would(tmp_path, overwrite):
    (tmp_path / "mine.toml").write_text(DIPOLE_CASE)
    first, second = (apfc.Case(tmp_path / "mine.toml").simulation() for _ in range(2))
    old, new, kept = tmp_path / "old", tmp_path / "new", outputs(tmp_path / "old")
    for until in (1, 1, 2.5, 3):
        first.run(until, kept)
        second.run(until, outputs(new, overwrite=overwrite))
    assert times(new) == [0, 1, 2, 2.5, 3]
    assert list(history(new)["step"]) == list(range(second.steps + 1))
    assert (new / "defects.csv").read_text() == (old / "defects.csv").read_text()
    assert len((new / "defects.csv").read_text().splitlines()) == 1 + 2 * 5
    assert apfc.Case(tmp_path / "mine.toml")._simulation(new).time == 3


def test_observers_may_take_turns_and_leave_a_gap(tmp_path):
    sim, first = crystal(3), outputs(tmp_path)
    sim.run(1, first)
    sim.run(2, outputs(tmp_path))
    sim.run(3, first)
    sim.run(5)
    sim.run(6, outputs(tmp_path))
    lines = [float(it.get("timestep")) for it in XML.parse(tmp_path / "lines.pvd").iter("DataSet")]
    assert lines == times(tmp_path) == [0, 1, 2, 3, 5, 6]


def test_a_script_goes_on_with_the_output_of_a_case(tmp_path):
    (tmp_path / "mine.toml").write_text(DIPOLE_CASE)
    sim = apfc.Case(tmp_path / "mine.toml", ["time.end=1", "output.every=1"]).run(tmp_path / "out")
    sim.run(2, outputs(tmp_path / "out"))
    assert times(tmp_path / "out") == [0, 1, 2]


def test_a_resumed_simulation_appends_also_after_its_first_step(tmp_path):
    first = crystal()
    first.run(1, outputs(tmp_path))
    first.run(2, [apfc.XDMFOutput(tmp_path, every=0.5)])  # which no checkpoint leads to
    resumed = crystal(resume=tmp_path)
    resumed.run(3)
    resumed.run(4, outputs(tmp_path))
    assert times(tmp_path) == [0, 1, 3, 4]


def test_files_that_another_simulation_has_replaced_are_left_alone(tmp_path):
    first, kept = crystal(), outputs(tmp_path, overwrite=True)
    first.run(1, kept)
    crystal().run(3, outputs(tmp_path, overwrite=True))
    for observer in [*kept, *outputs(tmp_path)]:
        with pytest.raises(apfc.InputError, match=r"has changed since this simulation wrote.*folder$"):
            first.run(2, [observer])
    assert times(tmp_path) == [0, 1, 2, 3]


def test_a_folder_may_be_renamed_or_deleted_between_runs(tmp_path):
    sim = crystal()
    sim.run(1, outputs(tmp_path / "a"))
    sim.run(2, kept := outputs(folder := (tmp_path / "a").rename(tmp_path / "b")))
    assert times(folder) == [0, 1, 2]
    shutil.rmtree(folder)
    sim.run(3, kept)
    assert times(folder) == [2, 3]


def test_two_ranks_append(tmp_path):
    succeed(python(PROGRAMS / "appending.py", tmp_path, ranks=2))
    assert times(tmp_path) == [0, 1, 2]
    assert list(history(tmp_path)["step"]) == list(range(len(history(tmp_path)["step"])))
