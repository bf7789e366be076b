import os

import pytest

from support.files import SQUARE_MSH, on_mesh, runs_twice
from support.runs import apfc_fem, succeed


@pytest.mark.parametrize(("stored", "typed"), [("e\u0301.msh", "\xe9.msh"), ("\xe9.msh", "e\u0301.msh")])
def test_a_file_is_found_however_its_accents_are_encoded(stored, typed, tmp_path):
    (tmp_path / stored).write_text(SQUARE_MSH)
    runs_twice(tmp_path, on_mesh(typed, "rim"))


def test_a_file_that_is_named_in_windows_1252(tmp_path):
    (tmp_path / (name := os.fsdecode(b"\xe9.msh"))).write_text(SQUARE_MSH)
    runs_twice(tmp_path, on_mesh("other.msh", "rim"), f"domain.mesh={name}")


def test_accents_where_python_is_kept_to_ascii(tmp_path):
    (tmp_path / "é.msh").write_text(SQUARE_MSH)
    (tmp_path / "mine.toml").write_text(on_mesh("é.msh", "rim"), encoding="utf-8")
    plain = os.environ | {"LC_ALL": "C", "PYTHONUTF8": "0"}
    succeed(apfc_fem("run", "mine.toml", "--out", "out", env=plain, cwd=tmp_path))
    assert 'mesh = "é.msh"' in (tmp_path / "out/case.toml").read_text(encoding="utf-8")
    assert (tmp_path / "out/é.msh").exists()
