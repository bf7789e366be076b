"""Paths and names as people have them, from the command to the results."""

import os
import re
from xml.etree import ElementTree as XML

import pytest

import apfc_fem as apfc
from apfc_fem.cli import main

from support.files import SQUARE_GEO, SQUARE_MSH, on_mesh, runs_twice
from support.runs import apfc_fem, history, succeed

NAMES = ["my run é", "e\u0301te\u0301", "12:30 a&b <c>", '"it\'s" 5% [1]*', "=1+1,@a"]


def both_runs(folder, name):
    """On a mesh, and then from the frame of that run. The files, the folders and the group have the name."""
    (folder := folder / name).mkdir()
    group = name.replace('"', "")  # a name in gmsh's files can't hold one
    (folder / f"{name}.MSH").write_text(SQUARE_MSH.replace("rim", group), encoding="utf-8", newline="\r\n")
    text = on_mesh(f"{name}.MSH", group)
    return runs_twice(folder, text, out=name), runs_twice(
        folder, text, f"initial.frame={{path = '''{name}'''}}"
    )


@pytest.fixture(scope="module")
def plain(tmp_path_factory):
    folder = tmp_path_factory.mktemp("plain")
    return both_runs(folder, "plain"), folder / "plain/plain"


@pytest.mark.parametrize("name", NAMES)
def test_odd_names_give_the_clean_result_and_stay_out_of_the_output(name, plain, tmp_path):
    assert both_runs(tmp_path, name) == plain[0]
    out = tmp_path / name / name
    assert apfc.Results(out).times == [0, 0.01]
    assert XML.tostring(XML.parse(out / "fields.xdmf").getroot()) == XML.tostring(
        XML.parse(plain[1] / "fields.xdmf").getroot()
    )
    for table in ("history.csv", "defects.csv"):
        assert re.fullmatch(r"[-+.,\de\s]*", (out / table).read_text().partition("\n")[2].replace("nan", ""))


def test_odd_names_in_the_c_locale(plain, tmp_path):
    (folder := tmp_path / "à 12:30 & <b>").mkdir()
    (folder / "é.msh").write_text(SQUARE_MSH.replace("rim", "côté"), encoding="utf-8")
    (folder / "é.toml").write_text(on_mesh("é.msh", "CÔTÉ"), encoding="utf-16")
    succeed(apfc_fem("run", folder / "é.toml", "--out", folder / "ü", env=os.environ | {"LC_ALL": "C"}))
    assert list(history(folder / "ü")["energy"]) == plain[0][0]


def test_only_a_geo_file_is_run_as_a_script(tmp_path):
    script = f'Printf("ran") > "{tmp_path}/sign";\n{SQUARE_GEO}'
    newer = SQUARE_MSH.replace("2.2 0 8", "4.0 0 8")  # which is left to gmsh
    (tmp_path / "late.msh.opt").write_text(script)
    for name, text in (
        ("script.msh", script),
        ("script.vtk", script),
        ("late.msh", script + newer),
        ("a.geo", script),
    ):
        (tmp_path / name).write_text(text)
        (tmp_path / "mine.toml").write_text(on_mesh(name, "rim"))
        assert main(["check", str(tmp_path / "mine.toml")]) == (0 if name == "a.geo" else 2)
        assert (tmp_path / "sign").exists() == (name == "a.geo")
