"""The table of ``make validate`` must be able to fail."""

import math
from types import SimpleNamespace

import pytest

from benchmarks.checks.row import above, below, close, equal
from benchmarks.validate import main


def check(title, rows):
    return SimpleNamespace(__doc__=f"{title}\n\nText.\n", rows=rows)


@pytest.mark.parametrize(
    "rows",
    [
        lambda: [close("a", 2, "s", [2.01, 1.9, 2], 0.03)],
        lambda: [close("a", [2, 2], "s", [2, math.nan], 0.03)],
        lambda: [equal("a", 12, "s", 11)],
        lambda: [above("a", 1, "s", 1)],
        lambda: [below("a", 1, "s", math.nan)],
        lambda: [1 / 0],
    ],
)
def test_one_bad_row_fails_the_run_and_shows_on_the_page(rows, tmp_path):
    checks = {"bad": check("Bad", rows), "good": check("Good", lambda: [close("b", 2, "s", 2.05, 0.03)])}
    page = tmp_path / "page.md"
    assert main([], checks, page) == "rows that fail: 1"
    text = page.read_text()
    assert text.count("**NO**") == 1
    assert "| b | 2 | s | 2.05 (+2.50%) | 3% | yes |" in text
    assert main(["good"], checks, page) == 0
    assert page.read_text() == text
