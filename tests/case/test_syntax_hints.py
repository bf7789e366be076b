"""Cases as people type them: they give the clean result, or the place and the cure."""

import re

import pytest

import apfc_fem as apfc

from support.runs import SMALL_CASE

BCC = """
[model]
lattice = "bcc"
A = 0.98
B = 0.02
C = -0.5
D = 0.3333333333333333
[[model.eigenstrain]]
center = [0, 5, 3]
radius = 4
strain = 0.01
[domain]
box = [[0, 0, 0], [12, 12, 12]]
[domain.boundary]
x = "periodic"
ymin = { type = "fixed", displacement = [0, 0.1, 0], ramp = 5 }
default = "free"
[initial]
background = "crystal"
order = ["grain", "fluctuations", "grain"]
[[initial.grain]]
center = [1, 2, 3]
radius = 1
width = 1
[[initial.fluctuations]]
[[initial.grain]]
center = [3, 2, 1]
radius = 1
width = 1
[time]
end = 0.01
scheme = "bdf2"
[solver]
method = "fem"
petsc = { ksp_type = "bcgs", ksp_rtol = 1e-4 }
[output]
fields = ["stress_xy", "rotation"]
defects = "frames"
"""


@pytest.fixture
def case(tmp_path):
    def read(text, *settings):
        (tmp_path / "mine.toml").write_text(text, encoding="utf-8")
        return apfc.Case(tmp_path / "mine.toml", settings)

    return read


def every_other(change):
    """For ``re.sub``: so that one name stands in two letter cases."""
    seen = []
    return lambda match: seen.append(match[0]) or (change if seen.count(match[0]) % 2 else str)(match[0])


@pytest.mark.parametrize("change", [str.upper, str.title, every_other], ids=["upper", "title", "mixed"])
def test_every_name_may_be_in_another_letter_case(case, change, tmp_path):
    each = every_other(str.upper) if change is every_other else lambda match: change(match[0])
    case(BCC).run(tmp_path / "clean")
    case(re.sub(r"\b[a-z]\w*", each, BCC)).run(tmp_path / "other")
    clean, other = (apfc.Results(tmp_path / name) for name in ("clean", "other"))
    assert list(other.history()["energy"]) == list(clean.history()["energy"])
    assert (tmp_path / "other/fields.xdmf").read_text() == (tmp_path / "clean/fields.xdmf").read_text()


def test_a_loaded_wall_for_the_whole_boundary_may_be_in_capitals(case):
    domain = case(SMALL_CASE, "domain.boundary={Type = 'Fixed', Displacement = [0, 1]}")._contents.domain
    assert domain.boundary == apfc.Fixed(displacement=(0, 1))


@pytest.mark.parametrize(
    "setting",
    [
        "model.eigenstrain={center = [0, 0], radius = 5, strain = 0.01, Strain = 0.02}",
        "domain.boundary={ymin = {type = 'fixed', displacement = [0, 1], DISPLACEMENT = [0, 2]}}",
        "domain.boundary={ymin = 'fixed', YMIN = 'free'}",
        "solver.petsc={ksp_rtol = 1e-4, KSP_RTOL = 1e-2}",
    ],
)
def test_of_a_key_in_two_letter_cases_neither_is_dropped(case, setting):
    with pytest.raises(apfc.InputError, match="is given twice"):
        case(SMALL_CASE, setting)._setup()


def test_a_setting_finds_the_group_of_its_own_letter_case(case):
    walls = "domain.boundary={Top = 'free', top = 'free'}", "domain.boundary.top=fixed"
    assert case(SMALL_CASE, *walls)._contents.domain.boundary == {"Top": "free", "top": "fixed"}


MISTAKES = [
    ("0,98", "decimal point"),
    ("1,000", "thousands"),
    ("−0.5", "minus sign"),
    ("1e–3", "minus sign"),
    ("1/3", "fraction"),
    ("⅓", "fraction"),
    ("5°", "degree sign"),
    ("2×10^3", "power of ten"),
    ("“bcc”", "straight quotes"),
    ("‘bcc’", "straight quotes"),
    ('"0,98"', "decimal point"),
    ("'1/3'", "fraction"),
    ('"−0.5"', "minus sign"),
    ("[0,05, 3]", "decimal point"),
    ("[0,5; 3]", "decimal point"),
    ("[0.5; 3]", "commas between"),
    ("[1/3, 2]", "fraction"),
    ("[1, −2]", "minus sign"),
    ("[1, .5]", "both sides"),
    ('[1, "2,5"]', "decimal point"),
    ('["free", “fixed”]', "straight quotes"),
    ('["free", fixed]', "names in"),
    ("{ radius = 2,5, strain = 0.01 }", "decimal point"),
    ('{ path = "1/3 – 2#", time = 0,5 }', "decimal point"),
    ('{ path = "runs\\first" }', "forward slashes"),
    ('{ path = "runs\\one" }', "forward slashes"),
    ('{ côté = "free" }', "key with accents"),
]


@pytest.mark.parametrize(("value", "cure"), MISTAKES)
def test_a_slip_in_a_file_gets_its_line_and_its_cure(case, value, cure):
    with pytest.raises(apfc.InputError, match=rf"line 3\b.*\n  A = {re.escape(value)}.*\n.*{cure}"):
        case(f"# “1/3” − [0,5, 3]\n[model]\nA = {value}  # 1/2\nB = 1\n")


@pytest.mark.parametrize(("value", "cure"), MISTAKES)
def test_a_slip_in_a_setting_gets_its_key_and_its_cure(case, value, cure):
    with pytest.raises(apfc.InputError, match=rf"^model.A: .*{re.escape(value)}.*{cure}"):
        case(SMALL_CASE, f"model.A={value}")


@pytest.mark.parametrize(
    ("value", "number"),
    [
        ("[0,5, 3]", "0.5"),
        ("[-5, 3,25]", "3.25"),
        ("[1,5e-3, 2, 3]", "1.5e-3"),
        ("[[0, 0], [0,5, 3]]", "0.5"),
        ("{ center = [0,5, 3] }", "0.5"),
    ],
)
def test_a_comma_that_may_be_decimal_gets_its_line_and_its_cure(case, value, number):
    for arguments, place in (
        ([f"\n[model]\nA = {value}\n"], r"line 3\b.*\n.*"),
        ([SMALL_CASE, f"model.A={value}"], ""),
    ):
        match = rf"(?s){place}{re.escape(value)}.*decimal point, as in {number}"
        with pytest.raises(apfc.InputError), pytest.warns(apfc.ResultWarning, match=match):
            case(*arguments)


@pytest.mark.parametrize(
    ("entry", "cure"),
    [("0,05", "decimal point"), ("1/3", "fraction"), ("−1", "minus sign")],
)
def test_a_slip_in_a_list_of_many_lines(case, entry, cure):
    with pytest.raises(apfc.InputError, match=rf"line 4\b.*\n  {entry},.*\n.*{cure}"):
        case(f"[[initial.grain]]\ncenter = [\n  7, # x\n  {entry}, # y\n]\n")


def test_a_list_that_may_just_be_untidy_is_read_with_a_warning(case):
    with pytest.warns(apfc.ResultWarning, match=r"center = \[0,5, 3\]"):
        assert case(BCC.replace("[0, 5, 3]", "[0,5, 3]"))._contents.model.eigenstrain[0].center == (0, 5, 3)


@pytest.mark.parametrize("center", ["[0,5,3]", "[ 0,5,3, ]", "[0.0,5, 3]", "[0, 5,3.0]", "[\n0,5,3\n]"])
def test_commas_that_can_only_part_entries(case, center):
    assert case(BCC.replace("[0, 5, 3]", center))._contents.model.eigenstrain[0].center == (0, 5, 3)


@pytest.mark.parametrize("name", ["1/3", "0,5", "2024", "a – b", "[0,5, 3]", "d’Artagnan #2"])
def test_a_path_may_look_like_a_slip(case, name, tmp_path):
    text = f'{SMALL_CASE}[initial.frame]\npath = "{name}"'
    in_file = case(text, "initial.order=['grain', 'frame']")
    for each in (in_file, case(SMALL_CASE, f"initial.frame.path={name}")):
        assert each._contents.initial.pieces[1].path == tmp_path / name


def test_a_setting_takes_false_in_any_letter_case(case):
    assert case(SMALL_CASE, "mesh.adapt=False")._contents.mesh.adapt is False


def test_a_setting_drops_no_second_line(case):
    with pytest.raises(apfc.InputError, match=r"^time\.end"):
        case(SMALL_CASE, "time.end=5\ndt=1")


def test_a_case_that_is_pasted_with_its_fence(case):
    with pytest.raises(apfc.InputError, match=r"line 1\b.*\n.*\n.*take out this line"):
        case(f"```toml{SMALL_CASE}```")
