"""Tiny mesh files, whose lower side is the group "rim", and cases on them."""

import tomlkit

from apfc_fem.cli import main

from support.runs import SMALL_CASE, history

SQUARE_MSH = """$MeshFormat
2.2 0 8
$EndMeshFormat
$PhysicalNames
1
1 1 "rim"
$EndPhysicalNames
$Nodes
4
1 0 0 0
2 32 0 0
3 32 32 0
4 0 32 0
$EndNodes
$Elements
3
1 1 2 1 1 1 2
2 2 2 0 1 1 2 3
3 2 2 0 1 1 3 4
$EndElements
"""

SQUARE_GEO = """SetFactory("OpenCASCADE");
Rectangle(1) = {0, 0, 0, 32, 32};
MeshSize{:} = 32;
Physical Curve("rim") = {1};
Physical Surface("plate") = {1};
"""


def on_mesh(name, group):
    """A short case whose result depends on the ``group``."""
    tables = tomlkit.loads(SMALL_CASE)
    tables["domain"] = {"mesh": name, "boundary": {group: {"type": "fixed", "displacement": [0.1, 0]}}}
    tables["time"]["end"] = 0.01
    return tomlkit.dumps(tables)


def runs_twice(folder, text, *settings, out="out"):
    """Runs a case and then its record, which must give the same. Returns the energies."""
    (folder / "mine.toml").write_text(text, encoding="utf-8")
    first, again = folder / out, folder / f"{out} again"
    assert (
        main(["run", str(folder / "mine.toml"), "--out", str(first), *(f"--set={s}" for s in settings)]) == 0
    )
    assert main(["run", str(first / "case.toml"), "--out", str(again)]) == 0
    assert list(history(again)["energy"]) == list(history(first)["energy"])
    return list(history(first)["energy"])
