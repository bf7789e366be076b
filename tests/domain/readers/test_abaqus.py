import numpy as np
import pytest

import apfc_fem as apfc

from support.meshes import bounds, is_side, read, size
from support.models import model_of

NODES = """*Node
11, 0., 0.
12, 40., 0.
13, 40., 20.
14, 0., 20.
15, 20., 0.
16, 40., 10.
17, 20., 20.
18, 0., 10.
19, 20., 10.
"""
PLATE = NODES + "*Element, type=CPE3, elset=Body\n1, 11, 12, 13\n2, 11, 13, 14\n"
CUBE = "*Node\n" + "".join(
    f"{i}, {x}, {y}, {z}\n"
    for i, (z, (x, y)) in enumerate(((z, xy) for z in (0, 9) for xy in ((0, 0), (9, 0), (9, 9), (0, 9))), 1)
)
BRICK = CUBE + "*Element, type=C3D8R\n1, 1, 2, 3, 4,\n5, 6, 7, 8\n"


def part(name, body):
    return f"*Part, name={name}\n{body}*End Part\n"


def instance(name, of, body=""):
    return f"*Instance, name={name}, part={of}\n{body}*End Instance\n"


def assembly(*body):
    return f"*Assembly, name=All\n{''.join(body)}*End Assembly\n"


@pytest.mark.parametrize(
    ("kind", "rows"),
    [
        *((kind, "1, 11, 12, 13\n2, 11, 13, 14") for kind in ("CPE3", "cps3", "DC2D3", "S3R", "R3D3")),
        *((kind, "1, 11, 12, 13, 14") for kind in ("CPE4R", "CPEG4H", "CAX4P", "S4R5", "M3D4")),
        ("CPS8R", "1, 11, 12, 13, 14, 15,\n16, 17, 18"),
        ("CPE6M", "1, 11, 12, 13, 15, 16, 19\n2, 11, 13, 14, 19, 17, 18"),
        ("CPE4", "1, 11, 12, 13, 13\n2, 11, 11, 13, 14"),
    ],
)
def test_only_the_shape_of_an_element_counts(tmp_path, kind, rows):
    mesh = read(tmp_path, "m.inp", f"{NODES}** a comment\n*ELEMENT,\n TYPE = {kind}\n{rows}\n")
    assert size(mesh) == pytest.approx(800)
    assert not mesh.warnings


def test_each_instance_is_shifted_and_then_turned(tmp_path):
    text = part("P", PLATE + "*Nset, nset=foot\n11, 12\n") + part("Unused", PLATE) + part("Empty", "")
    text += assembly(
        instance("A", "P"),
        instance("B", "p", "100., 0., 0.\n100., 10., 0., 100., 10., 1., 90.\n"),
        instance("C", "Empty", "0., -50.\n" + PLATE),
        "*Node\n11, 500., 500., 7.\n*Element, type=MASS, elset=m\n1, 11\n*Nset, nset=RP\n11,\n",
        "*Nset, nset=ends, instance=B\n12, 13\n*Nset, nset=ends\nA.11, A.14\n",
    )
    mesh = read(tmp_path, "m.inp", text)
    assert size(mesh) == size(mesh, "Body") == pytest.approx(2400)
    for name, box in {
        "A": [[0, 0], [40, 20]],
        "B": [[90, 10], [110, 50]],
        "C": [[0, -50], [40, -30]],
    }.items():
        np.testing.assert_allclose(bounds(mesh.points[mesh.cells[mesh.groups[f"{name}.Body"]].ravel()]), box)
    for name, middles in {"foot": [20, 0, 110, 30], "B.foot": [110, 30], "ends": [0, 10, 100, 50]}.items():
        np.testing.assert_allclose(mesh.points[mesh.facets[mesh.groups[name]]].mean(axis=1).ravel(), middles)


def test_names_in_quotes_before_and_after_the_dot(tmp_path):
    sets = '*Nset, nset=ends\n"My plate"."low side", "My plate".13\n'
    text = part("P", PLATE + '*Nset, nset="low side"\n11, 12\n') + assembly(instance('"My plate"', "P"), sets)
    assert is_side(read(tmp_path, "m.inp", text), "ends", "ymin", "xmax")


def test_parts_without_an_assembly_are_all_read(tmp_path):
    turned = "*System\n100, 0, 0, 100, 1, 0\n99, 0, 0\n" + PLATE
    mesh = read(tmp_path, "m.inp", part("P", PLATE) + part("Q", turned))
    np.testing.assert_allclose(bounds(mesh.points[mesh.cells[2:].ravel()]), [[80, 0], [100, 40]])
    assert size(mesh) == pytest.approx(1600)


def test_included_files_and_cylindrical_nodes(tmp_path):
    (tmp_path / "nodes.txt").write_text("1, 10, 0\n2, 10, 90\n3, 10, 180\n")
    (tmp_path / "cells.inp").write_text("*Element, type=CPS3\n1, 1, 2, 3\n")
    mesh = read(tmp_path, "m.inp", '*Node, system=C, input=nodes.txt\n*Include, input="cells.inp"\n')
    assert size(mesh) == pytest.approx(100)


@pytest.mark.parametrize(
    ("face", "side"), list(enumerate(["zmin", "zmax", "ymin", "xmax", "ymax", "xmin"], 1))
)
def test_the_faces_of_a_brick(tmp_path, face, side):
    assert is_side(read(tmp_path, "m.inp", f"{BRICK}*Surface, name=wall\n1, S{face}\n"), "wall", side)


@pytest.mark.parametrize(("face", "side"), [(1, "zmin"), (2, "ymin"), (4, "xmin")])
def test_the_faces_of_a_tetrahedron(tmp_path, face, side):
    text = f"{CUBE}*Element, type=C3D4\n1, 1, 2, 4, 5\n*Surface, name=wall\n1, S{face}\n"
    assert is_side(read(tmp_path, "m.inp", text), "wall", side)


def test_three_corners_of_a_face_do_not_claim_it(tmp_path):
    mesh = read(tmp_path, "m.inp", BRICK + "*Nset, nset=bend\n1, 2, 4, 5, 6, 8\n")
    assert is_side(mesh, "bend", "xmin", "ymin")


def test_sets_and_surfaces_name_walls(tmp_path):
    sets = """*Nset, nset=low, generate
11, 12
*Elset, elset=low
1
*Nset, nset="low, and right"
LOW, 13
*Nset, nset=Body, elset=Body
*Elset, elset=_top, internal
2
*Surface, type=ELEMENT, name=top
_top, S2
*Surface, name=skin
_top,
*Surface, type=NODE, name=tied
low, 1.
"""
    mesh = read(tmp_path, "m.inp", PLATE + sets)
    walls = {"low": "ymin", "low, and right": "ymin xmax", "top": "ymax", "skin": "ymax xmin", "tied": "ymin"}
    assert set(mesh.groups) == {*walls, "Body", "low:cells"}
    assert all(is_side(mesh, name, *sides.split()) for name, sides in walls.items())
    assert size(mesh, "Body") == 2 * size(mesh, "low:cells") == pytest.approx(800)


def test_a_node_set_holds_a_wall_in_a_run(tmp_path):
    (tmp_path / "m.inp").write_text(PLATE + "*Nset, nset=GRIP\n13, 14\n")
    domain = apfc.MeshDomain(tmp_path / "m.inp", {"grip": apfc.Fixed(displacement=(0.1, 0))})
    sim = apfc.Simulation(model_of(), domain, apfc.Crystal(), mesh=apfc.MeshOptions(adapt=False))
    np.testing.assert_allclose(
        np.angle(sim.sample([[20, 20], [20, 0]])), np.outer(-sim.model.G[:, 0], [0.1, 0]), atol=1e-12
    )


def test_a_surface_and_a_node_set_of_one_name_that_differ(tmp_path):
    mesh = read(tmp_path, "m.inp", PLATE + "*Nset, nset=w\n11, 12, 13\n*Surface, name=w\n1, S1\n")
    assert is_side(mesh, "w", "ymin")
    assert is_side(mesh, "w:nodes", "ymin", "xmax")
    with pytest.warns(apfc.ResultWarning, match='write "w:nodes"'):
        apfc.Simulation(model_of(), apfc.MeshDomain(tmp_path / "m.inp", {"w": "fixed"}), apfc.Crystal())


def two(placing, other=PLATE):
    return part("P", PLATE) + part("Q", other) + assembly(instance("A", "P"), instance("B", "Q", placing))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (two("40, 0\n"), "two nodes at"),
        (two("40, 7\n"), "touch near"),
        (two("1, 2\n"), "overlap"),
        (two("90, 0\n", BRICK), "A is a sheet"),
        (two("90, 0\n0, 0, 0, 0, 0, 0, 30\n"), "axis of no length"),
        (assembly(instance("A", "P")), "names the part P"),
        (PLATE + "*Elgen\n1, 2\n", r"\*Elgen in line 14 of m.inp"),
        (PLATE + "*Element, type=COH2D4\n3, 11, 12, 13, 14\n", "type COH2D4"),
        (PLATE + "3, 11, 12\n", "the 3 nodes of a CPE3"),
        (PLATE + "3, 11, 12, 99\n", "node 99"),
        (PLATE + "*Node\n11, 5, 5\n", "node 11 twice"),
        (PLATE + "*Node\n20, <width>, 5\n", "line 14 .* damaged"),
        (PLATE + "*Surface, name=s\nnone, S1\n", "names the set none"),
        (PLATE + "*Surface, name=s\n1, S4\n", "side 4 of a triangle"),
        (PLATE + "*Include, input=m.inp\n", "includes itself"),
        (PLATE + "*Include, input=gone.inp\n", "can't read .*gone.inp"),
        ("*Part, name=P\n" + PLATE, "cut short"),
        (NODES + "*Element, type=CPE4\n1, 11, 12, 12, 11\n", "all of its cells are flat"),
        ("", "no 2D or 3D cells"),
    ],
    ids=lambda value: value if "\n" not in value else "",
)
def test_refusals(tmp_path, text, message):
    with pytest.raises(apfc.InputError, match=message):
        read(tmp_path, "m.inp", text)
