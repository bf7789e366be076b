import os

from support.runs import SMALL_CASE, apfc_fem, succeed


def test_a_case_whose_name_is_not_utf_8(tmp_path):
    (path := tmp_path / os.fsdecode("été.toml".encode("cp1252"))).write_text(SMALL_CASE)
    assert "triangular" in succeed(apfc_fem("check", path)).stdout
