"""The lists of frames: what an entry costs, and what a kill leaves."""

import os
import shutil
import sys
from itertools import count
from xml.etree import ElementTree as XML

import psutil
import pytest

import apfc_fem as apfc
from apfc_fem.io import files
from apfc_fem.io.formats import series

from support.models import cube, model_of


@pytest.fixture(autouse=True)
def no_list_is_short(monkeypatch):
    monkeypatch.setattr(series, "SHORT", 0)


def listing(path, entries):
    it = series.Series(path, "<all>", "</all>")
    for i in range(entries):
        it.append(f"<a>{i}</a>")
    return it


def listed(path):
    return [int(each.text) for each in XML.parse(path).getroot()]


def test_a_late_frame_reads_and_writes_no_more_than_an_early_one(tmp_path):
    model, seen = model_of("bcc-1"), []
    sim = apfc.Simulation(model, cube(4, 3), apfc.Crystal(), time=apfc.TimeOptions(dt=1))
    kinds = apfc.HistoryOutput, apfc.XDMFOutput, apfc.DefectOutput, apfc.CheckpointOutput
    sim.run(30, [*(kind(tmp_path) for kind in kinds), lambda _: seen.append(psutil.Process().io_counters())])
    entry = (tmp_path / "fields.xdmf").stat().st_size / 31
    for kind in ("write_chars", "read_chars"):
        early, late = (getattr(seen[i + 5], kind) - getattr(seen[i], kind) for i in (5, 25))
        assert late - early < 10 * entry  # a list that is written whole would add 100
    times = [float(it.get("Value")) for it in XML.parse(tmp_path / "fields.xdmf").iter("Time")]
    lines = [float(it.get("timestep")) for it in XML.parse(tmp_path / "lines.pvd").iter("DataSet")]
    assert times == lines == list(range(31))


def test_the_list_is_whole_after_every_line_of_an_append_and_can_be_taken_up(tmp_path):
    (folder := tmp_path / "run").mkdir()
    it, numbers = listing(folder / "list", 4), count()

    def keep_what_a_kill_would_leave(frame, *_):
        if frame.f_code.co_filename in (series.__file__, files.__file__):
            shutil.copytree(folder, tmp_path / f"killed{next(numbers)}")
            return keep_what_a_kill_would_leave
        return None

    before = sys.gettrace()
    sys.settrace(keep_what_a_kill_would_leave)
    try:
        it.append("<a>4</a>")
    finally:
        sys.settrace(before)
    paths = [*tmp_path.glob("killed*/list")]
    assert {tuple(listed(path)) for path in paths} == {(0, 1, 2, 3), (0, 1, 2, 3, 4)}
    for path in paths:
        listing(path, 3)
        assert listed(path) == [0, 1, 2]


def test_a_list_that_was_edited_or_backed_up_by_a_link_is_not_used_again(tmp_path):
    it = listing(path := tmp_path / "list", 3)
    os.link(path, tmp_path / "backup")
    for i in range(3, 9):
        it.append(f"<a>{i}</a>")
        assert listed(path) == list(range(i + 1))
        if i == 5:
            path.write_text("spoilt")
    assert listed(tmp_path / "backup") == [0, 1, 2]


def test_a_file_system_without_hard_links(tmp_path, monkeypatch):
    def refuse(*_):
        raise PermissionError

    monkeypatch.setattr(os, "link", refuse)
    listing(tmp_path / "list", 5)
    assert [listed(path) for path in tmp_path.iterdir()] == [[0, 1, 2, 3, 4]]


def test_a_spare_that_was_left_behind_blocks_no_run(tmp_path):
    for end in (3, 1):
        apfc.Simulation(model_of(), cube(8), apfc.Crystal()).run(end, [apfc.XDMFOutput(tmp_path, 1)])
        assert series.spare_of(tmp_path / "fields.xdmf").exists()
        assert apfc.Results(tmp_path).times == list(range(end + 1))
        shutil.rmtree(tmp_path / "frames")
        (tmp_path / "fields.xdmf").unlink()
