"""The pages that hold code, or that code writes."""

import re
import runpy

import pytest

from support.runs import ROOT, python, succeed


@pytest.mark.parametrize("ranks", [1, pytest.param(2, marks=pytest.mark.slow)])
def test_the_examples_of_own_physics_run(ranks, tmp_path):
    blocks = re.findall(r"(?s)```python\n(.*?)```", (ROOT / "docs/extending.md").read_text())
    assert sum("assert" in block for block in blocks) == 5
    (tmp_path / "examples.py").write_text("\n".join(blocks))
    assert "Warning" not in succeed(python("-m", "mpi4py", "examples.py", ranks=ranks, cwd=tmp_path)).stderr


def test_the_table_of_what_goes_with_what_is_current():
    script = runpy.run_path(ROOT / "scripts/support_table.py")
    assert script["table"]() in script["PAGE"].read_text(), "run python scripts/support_table.py"
