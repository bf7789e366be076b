import os

from support.files import SQUARE_GEO, on_mesh, runs_twice


def test_a_script_in_windows_1252_in_a_folder_that_is_named_in_it(tmp_path):
    (folder := tmp_path / os.fsdecode("été".encode("cp1252"))).mkdir()
    (folder / "plate.geo").write_bytes(SQUARE_GEO.replace("rim", "côté").encode("cp1252"))
    runs_twice(folder, on_mesh("plate.geo", "côté"))
