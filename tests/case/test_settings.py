"""The keys and the values of ``--set``, and the limit that is read before the file is."""

import pytest

import apfc_fem as apfc

from support.runs import SMALL_CASE


@pytest.fixture
def path(tmp_path):
    (tmp_path / "mine.toml").write_text(SMALL_CASE)
    return tmp_path / "mine.toml"


@pytest.mark.parametrize(
    ("key", "name"),
    [
        ('domain.boundary."left wall"', "left wall"),
        ("domain.boundary.'left wall'", "left wall"),
        ("domain.boundary.left wall", "left wall"),
        ('"domain" . boundary . "Part-1.top[2]" ', "Part-1.top[2]"),
        ('domain.boundary["x=0"]', "x=0"),
        (r'domain.boundary."c\u00f4t\u00e9 \"a\""', 'côté "a"'),
        (r"domain.boundary.'a\b'", r"a\b"),
        ("domain.boundary.l'eau", "l'eau"),
    ],
)
def test_a_quoted_key_names_what_it_does_in_a_file(path, key, name):
    assert apfc.Case(path, [f"{key}=fixed"])._contents.domain.boundary == {name: "fixed"}


@pytest.mark.parametrize("setting", ['model."B=1', 'model."B"x=1', r'model."\q"=1', "=1", ".=1", "model.B"])
def test_a_broken_key_is_refused(path, setting):
    with pytest.raises(apfc.InputError, match="must have the form"):
        apfc.Case(path, [setting])


@pytest.mark.parametrize(
    ("value", "cure"),
    [
        ("0.02+1e-4*x", "formulas are not worked out"),
        ("0.02-0.01", "formulas are not worked out"),
        ("sqrt(2)", "formulas are not worked out"),
        ("007", "leading zero"),
        ("small", "not 'small'$"),
        ("NaN", "not 'NaN'$"),
        ("'0.02'", "leave out the quotes"),
    ],
)
def test_only_a_number_in_quotes_is_told_to_leave_them_out(path, value, cure):
    with pytest.raises(apfc.InputError, match=f"model.B: .*{cure}") as caught:
        apfc.Case(path, [f"model.B={value}"])
    assert ("quotes" in str(caught.value)) == ("'" in value)


@pytest.mark.parametrize("value", ["0x40", "0o100", "0b100_0000", "+6_4", "0.64E2"])
def test_the_size_limit_is_any_toml_number(path, value):
    assert apfc.Case(path, [f"limits.case_mb={value}"])._contents.limits.case_mb == 64
    path.write_text(f"[limits]\ncase_mb = {value}\n{SMALL_CASE}")
    assert apfc.Case(path)._contents.limits.case_mb == 64


@pytest.mark.parametrize(
    "head", ['[limits]\n"case_mb" = 0x1', "limits = {'case_mb' = 0b1}", "# small\rlimits.case_mb = 1 # MB"]
)
def test_the_size_limit_holds_however_it_is_written(path, head):
    path.write_text(f"{head}\n{SMALL_CASE}#{'.' * 10**6}\n")
    with pytest.raises(apfc.InputError, match="case_mb: is 1, but"):
        apfc.Case(path)
    assert apfc.Case(path, ['limits."case_mb"=0x2']).end == 10


def test_a_size_limit_of_zero_is_refused_as_a_value(path):
    with pytest.raises(apfc.InputError, match="case_mb: must be greater than 0"):
        apfc.Case(path, ["limits.case_mb=0"])
