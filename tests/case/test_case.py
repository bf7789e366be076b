import shutil
import tomllib

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import apfc_fem as apfc
from apfc_fem.case.schema import TABLES, parse

from support.runs import SMALL_CASE, history


@pytest.fixture
def path(tmp_path):
    (tmp_path / "mine.toml").write_text(SMALL_CASE)
    return tmp_path / "mine.toml"


def test_the_record_has_every_default_and_runs_again_the_same(path, tmp_path):
    vectors = "model={vectors = [[-0.866, -0.5], [0, 1], [0.866, -0.5]], A = 1, B = 0, C = -0.5, D = 0.4}"
    apfc.Case(path, [vectors, "solver.petsc.ksp_rtol=1e-4"]).run(tmp_path / "first")
    moved = shutil.move(tmp_path / "first", tmp_path / "moved")
    record = tomllib.loads((moved / "case.toml").read_text())
    assert {*record["mesh"], "spacing"} == {*TABLES["mesh"]}  # only grids have a spacing
    assert record["initial"]["grain"] == [{"center": [-5, 3], "radius": 24, "angle": 5, "width": 8}]
    apfc.Case(moved / "case.toml").run(tmp_path / "again")
    assert (tmp_path / "again/case.toml").read_text() == (moved / "case.toml").read_text()
    np.testing.assert_array_equal(history(tmp_path / "again")["energy"], history(moved)["energy"])


@pytest.mark.parametrize(
    "saved",
    [
        SMALL_CASE.encode("utf-8-sig"),
        SMALL_CASE.encode("utf-16"),
        SMALL_CASE.encode("utf-16-be"),
        ("# 5° tilt" + SMALL_CASE).encode("cp1252"),
        SMALL_CASE.replace("\n", "\r\n").encode(),
        SMALL_CASE.replace("\n", "\r").encode(),
        SMALL_CASE.replace("triangular", "Triangular")
        .replace("[time]", "[Time]")
        .replace("A =", "a =")
        .encode(),
        SMALL_CASE.replace("[[initial.grain]]", "[initial.grain]").encode(),
    ],
    ids=["bom", "utf-16", "utf-16-be", "cp1252", "crlf", "cr", "letter case", "one table"],
)
def test_files_as_people_save_them(path, saved):
    clean = apfc.Case(path)._contents
    path.write_bytes(saved)
    assert apfc.Case(path)._contents == clean


@pytest.mark.parametrize(
    ("old", "new", "cure"),
    [
        ("0.98", "0,98", "decimal point"),
        ("0.3333333333333333", "1/3", "fraction"),
        ("-0.5", "−0.5", "minus sign"),
        ('"triangular"', "“triangular”", "straight quotes"),
        ('"triangular"', "triangular", "quotes"),
        ("0.02", ".02", "both sides"),
    ],
)
def test_slips_get_the_line_and_the_cure(path, old, new, cure):
    path.write_text(SMALL_CASE.replace(old, new), encoding="utf-8")
    with pytest.raises(apfc.InputError, match=rf"line \d+.*\n.*{new}\n.*{cure}"):
        apfc.Case(path)


def test_settings_reach_lists_and_take_bare_names(path):
    contents = apfc.Case(path, ["initial.grain[0].angle=7", "time.scheme=imex", "Time.End=.3e1"])._contents
    assert (contents.initial.pieces[0].angle, contents.time.scheme, contents.end) == (7, "imex", 3)


junk = st.recursive(
    st.floats() | st.integers() | st.text(max_size=5) | st.booleans() | st.dates(),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.text(max_size=3), inner, max_size=2),
    max_leaves=6,
)


@settings(max_examples=500)
@given(st.sampled_from([(table, key) for table, keys in TABLES.items() for key in keys]), junk)
def test_any_value_is_taken_or_refused_by_its_table(place, value):
    tables = tomllib.loads(SMALL_CASE)
    tables.setdefault(place[0], {})[place[1]] = value
    try:
        parse(tables)
    except apfc.InputError as error:
        assert error.key.startswith(place[0])


def test_pieces_of_different_kinds_keep_the_order_of_the_file(path, tmp_path):
    more = """
[[initial.dislocation]]
position = [0, 0]
burgers = [7.2552, 0]

[[initial.grain]]
center = [30, 0]
radius = 10

[[initial.fluctuations]]

[[initial.dislocation]]
position = [9, 0]
burgers = [7.2552, 0]
"""
    path.write_text(SMALL_CASE + more)
    with pytest.warns(apfc.ResultWarning, match="order of the initial pieces"):
        mine = apfc.Case(path, ["time.end=0.01"])
    mine.run(tmp_path / "out")
    for case in (mine, apfc.Case(tmp_path / "out/case.toml")):
        kinds = [type(piece) for piece in case._contents.initial.pieces]
        assert kinds == [apfc.Grain, apfc.Dislocation, apfc.Grain, apfc.Fluctuations, apfc.Dislocation]


def test_a_piece_that_a_setting_adds_is_laid_last(path):
    pieces = apfc.Case(path, ["initial.fluctuations.seed=3"])._contents.initial.pieces
    assert [type(piece) for piece in pieces] == [apfc.Grain, apfc.Fluctuations]


@pytest.mark.parametrize(
    "boundary",
    [
        "{y = {type = 'fixed', strain = [[0, 0], [0, 0.01]]}, ymin = 'free'}",
        "[{type = 'fixed', displacement = [0, 1]}, {type = 'fixed', displacement = [1, 0]}]",
    ],
)
def test_the_record_keeps_the_walls_and_their_order(path, tmp_path, boundary):
    case = apfc.Case(path, [f"domain.boundary={boundary}", "time.end=0.01"])
    case.run(tmp_path / "out")
    assert repr(apfc.Case(tmp_path / "out/case.toml")._contents.domain) == repr(case._contents.domain)
