import json
import re
from contextlib import suppress

import h5py
import meshio
import numpy as np
import pytest

import apfc_fem as apfc
from apfc_fem.domain.readers.mesh_files import read_mesh

from support.meshes import is_side, read, size
from support.runs import python, succeed

SQUARE = """
Point(1) = {0, 0, 0, 12}; Point(2) = {30, 0, 0, 12}; Point(3) = {30, 20, 0, 12}; Point(4) = {0, 20, 0, 12};
Line(1) = {1, 2}; Line(2) = {2, 3}; Line(3) = {3, 4}; Line(4) = {4, 1};
Curve Loop(1) = {1:4}; Plane Surface(1) = {1};
"""
PLATE = SQUARE + 'Physical Curve("foot", 7) = {1}; Physical Surface("body", 8) = {1};\n'
BLOCK = SQUARE + 'Extrude{0, 0, 10}{Surface{1}; %s} Physical Surface("foot", 7) = {1};'
BLOCK += 'Physical Volume("body", 8) = {1};\n'
LAYERS = "Layers{2}; Recombine;"
# By name: the script, the size of its body, and the side that is its foot.
BODIES = {
    "triangles": (PLATE, 600, "ymin"),
    "quadrilaterals": (PLATE + "Recombine Surface{1};\n", 600, "ymin"),
    "tetrahedra": (BLOCK % "", 6000, "zmin"),
    "wedges": (BLOCK % LAYERS, 6000, "zmin"),
    "bricks": (BLOCK % LAYERS + "Transfinite Surface{1}; Recombine Surface{1};\n", 6000, "zmin"),
}
SECOND = {"ElementOrder": 2, "SecondOrderIncomplete": 1}
SAVED = {
    "1.unv": {},
    "2.unv": SECOND | {"SaveGroupsOfNodes": 1},
    "1.inp": {},
    "2.inp": SECOND | {"SaveGroupsOfNodes": 1},
    "free.bdf": {"BdfFieldFormat": 0},
    "small.bdf": {"BdfFieldFormat": 1},
    "large.bdf": {"BdfFieldFormat": 2},
    "2.bdf": SECOND,
}
SAVE = """
import gmsh, json, pathlib, sys
for script in pathlib.Path().glob(sys.argv[2]):
    for name, options in json.loads(sys.argv[1]).items():
        gmsh.initialize()
        gmsh.open(str(script))
        for option, value in {"SaveElementTagType": 2, **options}.items():
            gmsh.option.setNumber("Mesh." + option, value)
        gmsh.model.mesh.generate(3)
        gmsh.write(f"{script.stem}-{name}")
        gmsh.write(f"{script}_unrolled")
        gmsh.finalize()
"""


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    folder = tmp_path_factory.mktemp("saved")
    for name, (script, *_) in BODIES.items():
        (folder / f"{name}.geo").write_text(script)
    succeed(python("-c", SAVE, json.dumps(SAVED), "*.geo", cwd=folder))
    succeed(python("-c", SAVE, json.dumps({"3.unv": {"ElementOrder": 3}}), "triangles.geo", cwd=folder))
    return folder


@pytest.mark.parametrize("name", SAVED)
@pytest.mark.parametrize("body", BODIES)
def test_what_gmsh_exports(saved, body, name):
    mesh, (_, volume, side) = read_mesh(saved / f"{body}-{name}"), BODIES[body]
    foot, whole = ("7", "8") if name.endswith(".bdf") else ("foot", "body")
    assert size(mesh) == size(mesh, whole) == pytest.approx(volume)
    assert not mesh.warnings
    if (name, side) != ("2.bdf", "ymin"):  # Nastran has no bar of three nodes
        assert is_side(mesh, foot, side)


def test_cubic_lines_of_a_universal_file_name_their_wall(saved):
    assert is_side(read_mesh(saved / "triangles-3.unv"), "foot", "ymin")


def test_an_unrolled_script(saved):
    mesh = read_mesh(saved / "triangles.geo_unrolled")
    assert size(mesh) == pytest.approx(600)
    assert is_side(mesh, "foot", "ymin")


BULK = """SOL 101
CEND
BEGIN BULK
GRID    10              0.      0.      0.
GRID,20,,3.+1,0.,0.
GRID*   30                              3.0D1           200.-1
*       0.
grid\t40\t\t\t20.
$ the last fields are an angle and an offset, not nodes
CTRIA3  1       5       10      20      30      45.     0.5
INCLUDE 'more.bdf'
ENDDATA
"""


def test_nastran_cards_in_every_layout(tmp_path):
    (tmp_path / "more.bdf").write_text("CPLSTN3,2,6,10,30,40\n")
    mesh = read(tmp_path, "m.nas", BULK)
    assert [size(mesh, "5"), size(mesh, "6")] == pytest.approx([300, 300])


@pytest.mark.parametrize(
    ("more", "message"),
    [
        ("GRID,50,2,1.,2.,3.", "coordinate system 2"),
        ("CHEXA1,2,6", "CHEXA1"),
        ("CTRIA3,2,6,10,30,9", "node 9"),
    ],
)
def test_nastran_cards_that_are_refused(tmp_path, more, message):
    (tmp_path / "more.bdf").write_text(more)
    with pytest.raises(apfc.InputError, match=message):
        read(tmp_path, "m.bdf", BULK)


@pytest.mark.parametrize("name", ["triangles-1.unv", "triangles-small.bdf"])
def test_an_export_of_gmsh_that_is_cut_short(saved, tmp_path, name):
    lines = (saved / name).read_text().splitlines(keepends=True)
    with pytest.raises(apfc.InputError, match="cut short"):
        read(tmp_path, name, "".join(lines[:-3]))


CORNERS = np.array([[0, 0, 0], [8, 0, 0], [0, 8, 0], [0, 0, 8.0]])


@pytest.mark.parametrize("order", [1, 2])
def test_nepers_sets_name_walls(tmp_path, order):
    middles = CORNERS[[[0, 1], [1, 2], [2, 0], [3, 0], [3, 2], [3, 1]]].mean(axis=1)
    points = np.vstack([CORNERS, middles][:order])
    numbers = 10 + np.arange(len(points))
    nodes = [f"{n} {x} {y} {z}" for n, (x, y, z) in zip(numbers, points, strict=True)][::-1]
    sections = {
        "MeshFormat": ["2.2 0 8"],
        "MeshVersion": ["2.3"],
        "Nodes": [len(nodes), *nodes],
        "Elements": [1, f"1 {(4, 11)[order - 1]} 3 1 1 0 {' '.join(map(str, numbers))}"],
        "NSets": [2, "x0", 3, 10, 12, 13, "x0y0", 2, 10, 13],
        "Fasets": [1, "z0", 1, ("1 12 11 10", "1 16 15 14 12 11 10")[order - 1]],
        "PhysicalNames": [1, '3 1 "poly1"'],
    }
    text = "".join("\n".join(map(str, [f"${key}", *rows, f"$End{key}\n"])) for key, rows in sections.items())
    mesh = read(tmp_path, "m.msh", text)
    assert set(mesh.groups) == {"poly1", "x0", "z0"}
    assert is_side(mesh, "x0", "xmin")
    assert is_side(mesh, "z0", "zmin")


def tetrahedron(path, **options):
    meshio.Mesh(CORNERS, {"tetra": [[0, 1, 2, 3]]}).write(path, **options)
    assert size(read_mesh(path)) == pytest.approx(8**3 / 6)


def twice(pattern):
    return lambda text: re.sub(
        pattern, lambda match: f"{match[0]}\n{match[0]}", text, count=1, flags=re.DOTALL
    )


@pytest.mark.parametrize(
    ("name", "change", "message"),
    [
        ("m.vtu", twice("<Piece.*</Piece>"), "2 pieces"),
        ("m.xml", twice("<mesh .*</mesh>"), "2 meshes"),
        ("m.mesh", twice("Vertices.*(?=Tetrahedra)"), "2 blocks of vertices"),
        ("m.dat", twice("ZONE .*"), "2 zones"),
        ("m.mdpa", twice("Begin Nodes.*End Nodes"), "2 blocks of nodes"),
        ("m.mdpa", lambda text: text.replace("Begin Nodes\n 1 ", "Begin Nodes\n 9 "), "numbered 1, 2, 3"),
        ("m.post", twice(r"\$COOR[^$]*\d"), "2 blocks of coordinates"),
        ("m.post.gz", lambda text: text.replace("$COOR", "$COOR CYL"), "system of their own"),
    ],
)
def test_files_of_which_meshio_would_lose_a_part(tmp_path, name, change, message):
    tetrahedron(tmp_path / name)
    with pytest.raises(apfc.InputError, match=message):
        read(tmp_path, name, change((tmp_path / name).read_text()))


SU2 = "NDIME= 2\nNELEM= 1\n5 0 1 2\nNPOIN= 3\n0 0\n8 0\n0 8\n"


@pytest.mark.parametrize(
    ("name", "text"), [("m.su2", SU2), ("m.wkt", "TIN (((0 0 0, 8 0 0, 0 8 0, 0 0 0)))\n")]
)
def test_zones_of_which_meshio_would_lose_one(tmp_path, name, text):
    assert size(read(tmp_path, name, text)) == pytest.approx(32)
    with pytest.raises(apfc.InputError, match="reads only one"):
        read(tmp_path, name, text + text.replace("8", "-8"))


def test_hdf5_files_that_meshio_would_lose_a_part_of(tmp_path):
    tetrahedron(tmp_path / "m.cgns")
    tetrahedron(tmp_path / "m.h5m")
    with h5py.File(tmp_path / "m.cgns", "r+") as cgns, h5py.File(tmp_path / "m.h5m", "r+") as moab:
        cgns.copy("Base/Zone1", "Base/Zone2")
        moab["tstt/nodes/coordinates"].attrs["start_id"] = 2
    for name, message in (("m.cgns", "2 zones"), ("m.h5m", "numbered from 1")):
        with pytest.raises(apfc.InputError, match=message):
            read_mesh(tmp_path / name)


def test_cells_that_meshio_would_skip(tmp_path):
    points = np.array([[0, 0, 0], [8, 0, 0], [8, 8, 0], [0, 8, 0.0]])
    meshio.Mesh(points, {"triangle": [[0, 1, 2], [0, 2, 3]]}).write(tmp_path / "m.vtu", binary=False)
    strip = re.sub(r'(Name="types"[^>]*>\s*)5', r"\g<1>6", (tmp_path / "m.vtu").read_text())
    with pytest.raises(apfc.InputError, match=r"skip some cells.*type 6"):
        read(tmp_path, "m.vtu", strip)


def test_su2_markers_keep_their_names(tmp_path):
    markers = "NMARK= 2\nMARKER_TAG= floor\nMARKER_ELEMS= 1\n3 0 1\nMARKER_TAG= %s\nMARKER_ELEMS= 1\n3 0 2\n"
    mesh = read(tmp_path, "m.su2", SU2 + markers % "left")
    assert is_side(mesh, "floor", "ymin")
    assert is_side(mesh, "left", "xmin")
    with pytest.raises(apfc.InputError, match="merge its markers floor and 1"):
        read(tmp_path, "m.su2", SU2 + markers % "1")


def test_flac3d_groups_hold_their_own_cells(tmp_path):
    points = "".join(f"G {i} {x} {y} {z}\n" for i, (x, y, z) in enumerate([*CORNERS, (0, 0, -16)], 1))
    cells = 'Z T4 1 1 2 3 4\nZ T4 2 1 3 2 5\nF T3 1 1 2 4\nZGROUP "upper" SLOT 1\n1\n'
    assert size(read(tmp_path, "m.f3grid", points + cells), "zone:upper:1") == pytest.approx(8**3 / 6)


def test_med_groups_name_walls(tmp_path):
    cells = {"tetra": [[0, 1, 2, 3]], "triangle": [[0, 1, 2]]}
    mesh = meshio.Mesh(CORNERS, cells, {"point_tags": [1, 0, 1, 1]}, {"cell_tags": [[-1], [-2]]})
    mesh.cell_tags, mesh.point_tags = {-1: ["body"], -2: ["floor"]}, {1: ["left"]}
    mesh.write(tmp_path / "m.med")
    found = read_mesh(tmp_path / "m.med")
    assert is_side(found, "floor", "zmin")
    assert is_side(found, "left", "xmin")


def test_cells_that_meshio_would_skip_in_binary_medit(tmp_path):
    def words(*values):
        return np.array(values, "i4").tobytes()

    tetrahedron(path := tmp_path / "m.meshb")
    data = path.read_bytes()
    version, end = np.frombuffer(data, "i4", 2)[1], data.rindex(words(54))  # 54 is GmfEnd
    quadratic = np.array([1, *[1] * 10, 0], "i8" if version == 4 else "i4")  # the count, the nodes, a group
    path.write_bytes(data[:end] + words(30, 0, 0) + quadratic.tobytes() + data[end:])
    with pytest.raises(apfc.InputError, match=r"skip some cells.*TetrahedraP2"):
        read_mesh(path)


NUMBERED = {
    "m.avs": "4 3 0 0 0\n11 0 0 0\n12 8 0 0\n13 0 8 0\n14 0 0 8\n"
    "1 7 tri 11 12 13\n2 3 tet 11 12 14 13\n3 9 tri 11 13 14\n",
    "m.ugrid": "4 2 0 1 0 0 0\n0 0 0\n8 0 0\n0 8 0\n0 0 8\n1 2 3\n1 3 4\n7\n9\n1 2 3 4\n",
    "m.mesh": "MeshVersionFormatted 2\nDimension 3\nVertices\n4\n0 0 0 1\n8 0 0 1\n0 8 0 1\n0 0 8 1\n"
    "Triangles\n2\n1 2 3 7\n1 3 4 9\nTetrahedra\n1\n1 2 3 4 3\nEnd\n",
}


@pytest.mark.parametrize("name", NUMBERED)
def test_numbers_name_walls(tmp_path, name):
    mesh = read(tmp_path, name, NUMBERED[name])
    assert size(mesh, None if name == "m.ugrid" else "3") == pytest.approx(8**3 / 6)
    assert is_side(mesh, "7", "zmin")
    assert is_side(mesh, "9", "xmin")


@pytest.mark.parametrize("binary", [False, True])
@pytest.mark.parametrize("zone", ["(12 (a 2 2 1 0)(\n2\n))", "(12 (a 2 2 1 2))", "(12 (a 2 2 1 2)())"])
def test_fluent_zones_that_meshio_would_skip(tmp_path, zone, binary):
    tetrahedron(path := tmp_path / "m.msh", file_format="ansys", binary=binary)
    path.write_bytes(path.read_bytes() + f"{zone}\n".encode())
    with pytest.raises(apfc.InputError, match="Fluent zone 10"):
        read_mesh(path)


@pytest.mark.timeout(60)
@pytest.mark.parametrize("suffix", ["msh", "mdpa", "dat", "post", "node", "ply", "off", "stl", "wkt"])
def test_a_file_that_is_cut_short_gives_neither_a_part_nor_an_endless_wait(tmp_path, suffix):
    path, options = tmp_path / f"m.{suffix}", {"binary": False} if suffix in ("msh", "ply", "stl") else {}
    if suffix in ("ply", "off", "stl", "wkt"):
        points, cells, whole = [*CORNERS[:3], (8, 8, 0)], {"triangle": np.int32([[0, 1, 2], [1, 3, 2]])}, 64
    else:
        points, cells, whole = [*CORNERS, (0, 0, -16)], {"tetra": [[0, 1, 2, 3], [0, 2, 1, 4]]}, 256
    meshio.Mesh(points, cells).write(path, **options)
    assert size(read_mesh(path)) == pytest.approx(whole)
    data = path.read_bytes()
    for end in [0, *(match.end() for match in re.finditer(rb"\n|\)\)", data))]:
        path.write_bytes(data[:end])
        with suppress(apfc.InputError):
            assert size(read_mesh(path)) == pytest.approx(whole)
