"""The order of the initial pieces, as data that outlasts a TOML library."""

import re
import tomllib
from contextlib import nullcontext

import pytest
import tomlkit

import apfc_fem as apfc
from apfc_fem.case.order import ALIKE, USUAL
from apfc_fem.case.schema import PIECES

from support.runs import SMALL_CASE, apfc_fem, succeed

MORE = """
[[initial.seeds]]
count = 2
radius = 10
max_angle = 5

[[initial.grain]]
center = [10, 0]
radius = 12
"""
HEADED = SMALL_CASE + MORE
GRAIN, SEEDS = apfc.Grain((-5, 3), 24, angle=5), apfc.Seeds(2, 10, max_angle=5)
LAST = apfc.Grain((10, 0), 12)


def ordered(order):
    return HEADED.replace("[initial]\n", f"[initial]\norder = {order}\n")


STATED = ordered(["grain", "seeds", "grain"])


def rewritten(text, reverse=False):
    tables = tomllib.loads(text)
    tables["initial"] = dict(sorted(tables["initial"].items(), reverse=reverse))
    return tomlkit.dumps(tables)


@pytest.fixture
def case(tmp_path):
    def read(text, *settings):
        (tmp_path / "mine.toml").write_text(text)
        return apfc.Case(tmp_path / "mine.toml", settings)

    return read


def pieces(case):
    return case._contents.initial.pieces


@pytest.mark.parametrize("reverse", [False, True])
def test_a_stated_order_outlasts_rewriting(case, reverse):
    assert pieces(case(rewritten(STATED, reverse))) == (GRAIN, SEEDS, LAST)


def test_a_kind_that_is_named_once_stands_for_all_its_pieces(case):
    assert pieces(case(ordered(["Seeds", "grain"]))) == (SEEDS, GRAIN, LAST)


def test_kinds_in_their_usual_order_draw_no_warning(case):
    assert pieces(case(rewritten(HEADED))) == (GRAIN, LAST, SEEDS)
    assert len(pieces(case(rewritten(HEADED), "initial.polycrystal.count=2"))) == 4  # a setting comes last
    assert set(USUAL) | set(ALIKE) == set(PIECES)


@pytest.mark.parametrize(
    ("text", "laid"),
    [
        (rewritten(SMALL_CASE + "[initial.fluctuations]"), (apfc.Fluctuations(), GRAIN)),
        (rewritten(HEADED, reverse=True), (SEEDS, GRAIN, LAST)),
        (
            SMALL_CASE.replace("[initial]", "[initial]\nseeds = {count = 2, radius = 10, max_angle = 5}"),
            (SEEDS, GRAIN),
        ),
    ],
    ids=["sorted", "reversed", "inline"],
)
def test_kinds_that_a_library_has_moved_are_laid_as_they_stand_with_a_warning(case, text, laid):
    with pytest.warns(apfc.ResultWarning, match="order of the initial pieces"):
        assert pieces(case(text)) == laid


def test_an_order_that_rests_on_the_headings_draws_the_line_that_fixes_it(case):
    text, laid = HEADED, (GRAIN, SEEDS, LAST)
    with pytest.warns(apfc.ResultWarning, match="order of the initial pieces") as said:
        assert pieces(case(text)) == laid
    line = re.search(r"order = \[.*\]", str(said[0].message))[0]
    assert pieces(case(rewritten(text.replace("[initial]\n", f"[initial]\n{line}\n")))) == laid


def test_the_record_states_the_order_and_resumes_when_rewritten(case, tmp_path):
    out = tmp_path / "out"
    with pytest.warns(apfc.ResultWarning, match="order of the initial pieces"):
        mine = case(HEADED, "time.end=0.01")
    mine.run(out)
    record = (out / "case.toml").read_text()
    assert tomllib.loads(record)["initial"]["order"] == ["grain", "seeds", "grain"]
    assert case(rewritten(record)).simulation().energy() == apfc.Results(out).history()["energy"][0]
    (out / "case.toml").write_text(rewritten(record))
    assert apfc.Case.resume(out, ["time.end=0.02"]).time == 0.02
    with pytest.raises(apfc.InputError, match="can't change when a run is resumed"):
        apfc.Case.resume(out, ["initial.order=['seeds', 'grain']"])
    # As earlier releases wrote it.
    (out / "case.toml").write_text(re.sub(r"order = .*\n", "", record))
    assert apfc.Case.resume(out, ["time.end=0.03"]).time == 0.03
    assert tomllib.loads((out / "case.toml").read_text())["initial"]["order"] == ["grain", "seeds", "grain"]


@pytest.mark.parametrize(
    ("settings", "laid"),
    [
        (["initial.grain[1].radius=9"], (GRAIN, SEEDS, apfc.Grain((10, 0), 9))),
        (["initial.fluctuations.seed=3"], (GRAIN, SEEDS, LAST, apfc.Fluctuations(seed=3))),
        (["initial.seeds=[]"], (GRAIN, LAST)),
        (["initial.grain={center = [10, 0], radius = 12}"], (LAST, SEEDS)),
        (["initial.order=['grain', 'seeds']"], (GRAIN, LAST, SEEDS)),
    ],
)
def test_settings_keep_a_stated_order_whole(case, settings, laid):
    assert pieces(case(STATED, *settings)) == laid


@pytest.mark.parametrize(
    ("order", "message"),
    [
        (["grain"], 'leaves out "seeds"'),
        ([], 'leaves out "grain"'),
        (["grain", "seed"], 'did you mean "seeds"'),
        (["grain", "seeds", "grain", "grain"], 'names "grain" 3 times, but initial.grain holds 2'),
        (3, "must be a list"),
    ],
)
def test_an_order_that_does_not_fit_the_pieces_is_refused(case, order, message):
    with pytest.raises(apfc.InputError, match=f"initial.order: .*{message}"):
        case(ordered(order))


def walled(boundary):
    return SMALL_CASE.replace("[domain]", f"[domain]\nboundary = {{ {boundary} }}")


MOVED = '{ type = "fixed", displacement = [1, 0], ramp = 10 }'
SHEARED = '{ type = "fixed", strain = [[0, 0.0125], [0, 0]], ramp = 10 }'


@pytest.mark.parametrize(
    ("boundary", "problem"),
    [
        ('x = "free", xmin = "fixed", default = "free"', None),
        ('xmin = "fixed", X = "free"', "xmin has no effect, for X comes later"),
        ('xmin = "free", x = "periodic"', "xmin has no effect"),
        ('xmin = "fixed", x = { type = "fixed" }', None),
        (f'ymin = "fixed", x = "free", ymax = {MOVED}', None),
        (f'xmin = "fixed", ymax = {MOVED}', r"xmin and ymax meet at \[-96, 80\]"),
        (f"xmin = {SHEARED}, ymax = {MOVED}", None),  # 0.0125 × 80 = 1
    ],
)
def test_walls_that_rest_on_the_order_of_their_keys_draw_a_warning(case, boundary, problem):
    with pytest.warns(apfc.ResultWarning, match=problem) if problem else nullcontext():
        case(walled(boundary)).simulation()


def test_groups_that_overlap_draw_a_warning_in_either_order(tmp_path):
    (tmp_path / "m.geo").write_text(
        'SetFactory("OpenCASCADE"); Rectangle(1) = {-50, -50, 0, 100, 100}; Physical Surface(1) = {1};'
        'Physical Curve("a") = {1, 2}; Physical Curve("b") = {2, 3};\n'
    )
    for boundary in ('a = "free", b = "fixed"', 'b = "fixed", a = "free"'):
        (tmp_path / "c.toml").write_text(re.sub("box = .*", 'mesh = "m.geo"', walled(boundary)))
        result = succeed(apfc_fem("check", tmp_path / "c.toml", ranks=2))
        assert (result.stdout + result.stderr).count(f"overlap, and there {boundary.split()[-3]} holds") == 1


def test_a_run_resumes_with_its_walls_in_another_order_unless_that_changes_them(case, tmp_path):
    def resumed(out, first, second):
        case(walled(f"{first}, {second}"), "time.end=0.01").run(tmp_path / out)
        return apfc.Case.resume(tmp_path / out, [f"domain.boundary={{{second}, {first}}}", "time.end=0.02"])

    assert resumed("apart", f"ymax = {MOVED}", 'ymin = "fixed"').time == 0.02
    with (
        pytest.warns(apfc.ResultWarning, match="meet at"),
        pytest.raises(apfc.InputError, match="can't change when a run is resumed"),
    ):
        resumed("meeting", f"ymax = {MOVED}", 'xmin = "fixed"')
