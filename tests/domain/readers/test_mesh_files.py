import json
import shutil

import meshio
import numpy as np
import pytest
import ufl
from dolfinx import fem
from dolfinx import mesh as dmesh
from mpi4py import MPI

import apfc_fem as apfc
from apfc_fem.domain.mesh.cells import volumes
from apfc_fem.domain.readers.mesh_files import msh_text, read_mesh

from support.models import model_of
from support.runs import CASES, PROGRAMS, ROOT, apfc_fem, energies_at, history, python, succeed

DISC = ROOT / "meshes/disc.geo"
# By file name, the gmsh options that it is saved with.
SAVED = {
    "v41.msh": {},
    "v41-binary.msh": {"Binary": 1},
    "v22.msh": {"MshFileVersion": 2.2},
    "v22-binary.msh": {"MshFileVersion": 2.2, "Binary": 1},
    "everything.msh": {"SaveAll": 1},  # with points, and a centre that no cell uses
    "second-order.msh": {"ElementOrder": 2},
    "quadrilaterals.msh": {"RecombineAll": 1},
    "quadrilaterals-9.msh": {"RecombineAll": 1, "ElementOrder": 2},
    "ungrouped.msh": {},
    "other.vtk": {"SaveAll": 1},
    "other.mesh": {},
}
GROUPED = [*list(SAVED)[:8], "disc.geo", "crlf.msh"]
ALL = [*SAVED, "disc.geo", "crlf.msh", "other.xdmf"]
SAVE = """
import gmsh, json, sys
for name, options in json.loads(sys.argv[2]).items():
    gmsh.initialize()
    gmsh.open(sys.argv[1])
    if name.startswith("ungrouped"):
        gmsh.model.removePhysicalGroups()
    for option, value in options.items():
        gmsh.option.setNumber("Mesh." + option, value)
    gmsh.model.mesh.generate(2)
    gmsh.write(name)
    gmsh.finalize()
"""


@pytest.fixture(scope="module")
def discs(tmp_path_factory):
    folder = tmp_path_factory.mktemp("discs")
    succeed(python("-c", SAVE, DISC, json.dumps(SAVED), cwd=folder))
    shutil.copy(DISC, folder)
    (folder / "crlf.msh").write_bytes(
        b"\xef\xbb\xbf" + (folder / "v22.msh").read_bytes().replace(b"\n", b"\r\n")
    )
    plain = meshio.read(folder / "v41.msh")
    meshio.Mesh(plain.points[:, :2], {"triangle": plain.cells_dict["triangle"]}).write(folder / "other.xdmf")
    return folder


def size(mesh, mask=slice(None)):
    return volumes(mesh.points[mesh.cells[mask]]).sum()


@pytest.mark.parametrize(
    "name", [pytest.param(name, marks=[pytest.mark.slow] * (i % 2)) for i, name in enumerate(ALL)]
)
def test_the_bicrystal_on_a_disc_meets_the_fourier_energies(discs, name, tmp_path):
    mesh = read_mesh(discs / name)
    sides = np.count_nonzero(mesh.sharing == 1)
    assert size(mesh) == pytest.approx(sides / 2 * 230**2 * np.sin(2 * np.pi / sides), rel=1e-7)
    if name in GROUPED:
        assert (mesh.groups["rim"] == (mesh.sharing == 1)).all()
        assert mesh.groups["disc"].all()
    rows = json.loads((CASES / "energies.json").read_text())["bicrystal"]["rows"]
    apfc.Case(CASES / "bicrystal.toml", [f"domain={{mesh = '{discs / name}'}}"]).run(tmp_path)
    np.testing.assert_allclose(
        energies_at(tmp_path, [50, 100, 150, 200]), [row["energy"] for row in rows], rtol=0.015
    )


@pytest.mark.slow
@pytest.mark.parametrize("name", ["disc.geo", "v41-binary.msh", "other.xdmf"])
def test_a_moved_output_folder_runs_again(discs, name, tmp_path):
    shutil.copytree(discs, tmp_path / "input/my meshes")
    shutil.copy(CASES / "bicrystal.toml", tmp_path / "input")
    boundary = "'free'" if name == "other.xdmf" else "{rim = 'free'}"
    settings = f"domain={{mesh = 'my meshes\\{name}', boundary = {boundary}}}", "time.end=1"
    succeed(
        apfc_fem(
            "run", tmp_path / "input/bicrystal.toml", "--out", tmp_path / "out", "--set", *settings, ranks=2
        )
    )
    shutil.rmtree(tmp_path / "input")
    moved = shutil.move(tmp_path / "out", tmp_path / "moved")
    assert (moved / name).read_bytes() == (discs / name).read_bytes()
    succeed(apfc_fem("run", moved / "case.toml", "--out", tmp_path / "again", ranks=2))
    np.testing.assert_allclose(history(tmp_path / "again")["energy"], history(moved)["energy"], rtol=1e-10)


@pytest.mark.parametrize(
    ("name", "ranks"),
    [
        ("disc", 1),
        pytest.param("disc", 3, marks=pytest.mark.slow),
        pytest.param("pillar", 2, marks=pytest.mark.slow),
    ],
)
def test_a_crystal_and_its_tags_come_through_rebuilds(name, ranks):
    succeed(python("-m", "mpi4py", PROGRAMS / "tags.py", ROOT / f"meshes/{name}.geo", ranks=ranks))


@pytest.mark.parametrize(("recombine", "shape"), [("Recombine Surface{1};", "hexahedra"), ("", "wedges")])
def test_other_3d_cells_are_cut_so_that_they_fit(tmp_path, recombine, shape):
    (tmp_path / "block.geo").write_text(
        f'SetFactory("OpenCASCADE"); Rectangle(1) = {{0, 0, 0, 30, 20}}; {recombine} Mesh.MeshSizeMin = 6;'
        'out[] = Extrude{0, 0, 10}{Surface{1}; Layers{2}; Recombine;}; Physical Surface("lid") = {out[0]};\n'
    )
    (tmp_path / "again.msh").write_text(msh_text(read_mesh(tmp_path / "block.geo")))
    for mesh in map(read_mesh, (tmp_path / "block.geo", tmp_path / "again.msh")):
        assert size(mesh) == pytest.approx(6000)
        outside = np.any([mesh.side(axis, end) for axis in range(3) for end in (0, 1)], axis=0)
        assert (outside == (mesh.sharing == 1)).all()
        assert (mesh.groups["lid"] == mesh.side(2, 1)).all()


def test_a_number_names_both_a_curve_and_a_surface(tmp_path):
    (tmp_path / "m.geo").write_text(DISC.read_text().replace('"rim"', "1").replace('"disc"', "1"))
    groups = read_mesh(tmp_path / "m.geo").groups
    assert (groups["1"].ndim, groups["1:cells"].ndim) == (2, 1)


def test_groups_may_overlap_and_hold_members_with_a_minus_sign(tmp_path):
    script = DISC.read_text().replace(
        '("rim") = {1:4};', '("rim") = {1, 2, -3, -4}; Physical Curve(7) = {1}; Physical Curve(8) = {1:4};'
    )
    (tmp_path / "m.geo").write_text(script)
    saved = {name: SAVED[name] for name in list(SAVED)[:5]}
    succeed(python("-c", SAVE, "m.geo", json.dumps(saved), cwd=tmp_path))
    for mesh in (read_mesh(tmp_path / name) for name in ["m.geo", *saved]):
        assert set(mesh.groups) == {"rim", "disc", "7", "8"}
        assert (mesh.groups["rim"] == (mesh.sharing == 1)).all()
        assert mesh.groups["8"].sum() == mesh.groups["rim"].sum() == 4 * mesh.groups["7"].sum()


PLATE = 'SetFactory("OpenCASCADE"); Rectangle(1) = {0, 0, 0, 30, 20}; Mesh.MeshSizeMin = 9;'
BESIDE = "Rectangle(2) = {40, 0, 0, 10, 20};"


@pytest.mark.parametrize(
    ("script", "area"),
    [
        (f"{BESIDE} Physical Surface(1) = {{1}}; Mesh.ScalingFactor = 10;", 300 * 200),
        (f"{BESIDE} Physical Surface(1) = {{1}}; Mesh.SaveAll = 1;", 800),
        (f"Mesh 2; {BESIDE}", 800),
        ("Mesh.PartitionCreateGhostCells = 1; Mesh 2; PartitionMesh 2;", 600),
    ],
)
def test_a_script_gives_the_mesh_that_gmsh_would_save(tmp_path, script, area):
    (tmp_path / "m.geo").write_text(f"{PLATE} {script}\n")
    assert size(read_mesh(tmp_path / "m.geo")) == pytest.approx(area)


def test_a_surface_that_gmsh_gives_up_on_leaves_no_hole(tmp_path):
    (tmp_path / "m.geo").write_text(
        "Point(1) = {0, 0, 0, 5}; Point(2) = {30, 0, 0, 5}; Point(3) = {30, 20, 0, 5};"
        "Point(4) = {0, 20, 0, 5}; Point(5) = {50, 0, 0, 5}; Point(6) = {50, 20, 0, 5};"
        "Line(1) = {1, 2}; Line(2) = {2, 3}; Line(3) = {3, 4}; Line(4) = {4, 1};"
        "Line(5) = {2, 6}; Line(6) = {6, 5}; Line(7) = {5, 3};"  # the first and the last of these cross
        "Curve Loop(1) = {1:4}; Plane Surface(1) = {1}; Curve Loop(2) = {5:7, -2}; Plane Surface(2) = {2};\n"
    )
    with pytest.raises(apfc.InputError, match="could not mesh surface 2"):
        read_mesh(tmp_path / "m.geo")


@pytest.mark.parametrize("name", list(SAVED)[:4])
def test_a_name_names_both_a_curve_and_a_surface(discs, name, tmp_path):
    (tmp_path / name).write_bytes((discs / name).read_bytes().replace(b'"disc"', b'"rim"'))
    mesh = read_mesh(tmp_path / name)
    assert np.array_equal(mesh.groups["rim"], mesh.sharing == 1)
    assert mesh.groups["rim:cells"].all()


@pytest.mark.parametrize("name", list(SAVED)[:4])
def test_usual_msh_files_need_no_gmsh(discs, name, monkeypatch):
    monkeypatch.delattr("apfc_fem.domain.readers.mesh_files._through_gmsh")
    assert set(read_mesh(discs / name).groups) == {"rim", "disc"}


SQUARE = [[0, 0, 0], [9, 0, 0], [9, 9, 0], [0, 9, 0]]


def test_a_dented_quadrilateral_is_cut_inside(tmp_path):
    meshio.Mesh(np.array([[0, 0], [9, 0], [2, 2], [0, 9.0]])[[1, 2, 3, 0]], {"quad": [[0, 1, 2, 3]]}).write(
        tmp_path / "m.xdmf"
    )
    assert size(read_mesh(tmp_path / "m.xdmf")) == pytest.approx(18)


@pytest.mark.parametrize(
    ("points", "cells", "message"),
    [
        (SQUARE, {"line": [[0, 1], [1, 2]]}, "no 2D or 3D cells.*Physical Surface"),
        (np.roll(SQUARE, 1, axis=1), {"triangle": [[0, 1, 2]]}, "plane of constant x"),
        ([*SQUARE[:3], [0, 9, 4]], {"triangle": [[0, 1, 2], [0, 2, 3]]}, "curved surface"),
        ([*SQUARE, [4, 0, 0]], {"triangle": [[0, 1, 2], [0, 4, 1]]}, "1 of its cells are flat"),
        ([*SQUARE, SQUARE[0]], {"triangle": [[0, 1, 2], [4, 2, 3]]}, r"two nodes at \[0, 0\]"),
        ([*SQUARE, [2, 7, 0]], {"triangle": [[0, 1, 2], [0, 2, 3], [0, 2, 4]]}, "overlap"),
        (
            [*SQUARE, [4, 1, 0], [6, 1, 0], [6, 3, 0]],
            {"triangle": [[0, 1, 2], [4, 5, 6]]},
            "BooleanFragments",
        ),
    ],
)
def test_meshes_that_cannot_be_used(tmp_path, points, cells, message):
    meshio.Mesh(np.array(points, dtype=float), cells).write(tmp_path / "m.vtu")
    with pytest.raises(apfc.InputError, match=rf"^domain\.mesh: can't use m\.vtu: .*{message}"):
        apfc.Simulation(model_of(), apfc.MeshDomain(tmp_path / "m.vtu"), apfc.Crystal())


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("m.geo", "Point(1) = {0, 0};;(", "gmsh says: .*syntax error"),
        ("m.geo", "Exit;\n", "gmsh stopped|no 2D or 3D"),
        ("m.msh", "$MeshFormat\n2.2 0 8\n$EndMeshFormat\n$Nodes\n3\n1 0 0", "cut short"),
        ("m.msh", "", "damaged"),
        ("m.txt", "hello", "no format that meshio reads"),
    ],
)
def test_files_that_cannot_be_read(tmp_path, name, text, message, capsys):
    (tmp_path / name).write_text(text)
    with pytest.raises(apfc.InputError, match=message):
        read_mesh(tmp_path / name)
    assert capsys.readouterr() == ("", "")


@pytest.mark.parametrize(
    ("boundary", "message"),
    [
        ({"rimm": "free"}, 'did you mean "rim"'),
        ({"xmin": "free"}, "no facet"),
        ({"rim": "periodic"}, "only axes"),
    ],
)
def test_boundaries_that_the_mesh_does_not_have(discs, boundary, message):
    with pytest.raises(apfc.InputError, match=message):
        apfc.Simulation(model_of(), apfc.MeshDomain(discs / "v41.msh", boundary), apfc.Crystal())


def test_tags_of_a_dolfinx_mesh_are_groups():
    own = dmesh.create_rectangle(MPI.COMM_WORLD, [(0, 0), (40, 30)], (2, 2))
    tags = dmesh.meshtags(own, 1, dmesh.locate_entities_boundary(own, 1, lambda x: x[1] > 29), 7)
    domain = apfc.MeshDomain(own, {7: apfc.Fixed(displacement=(0.1, 0))}, tags=[tags])
    sim = apfc.Simulation(model_of(), domain, apfc.Crystal(), mesh=apfc.MeshOptions(adapt=False))
    assert fem.assemble_scalar(
        fem.form(1 * ufl.ds(1, domain=sim.mesh, subdomain_data=sim.group(7)))
    ) == pytest.approx(40)
    np.testing.assert_allclose(
        np.angle(sim.sample([[13, 13], [30, 0]])), np.outer(-sim.model.G[:, 0], [0.1, 0]), atol=1e-12
    )


def test_tags_of_another_mesh_are_refused():
    own = dmesh.create_rectangle(MPI.COMM_WORLD, [(0, 0), (40, 30)], (2, 2))
    tags = dmesh.meshtags(own, 1, dmesh.locate_entities_boundary(own, 1, lambda x: x[1] > 29), 7)
    with pytest.raises(apfc.InputError, match=r"^domain\.mesh: is not the mesh that the tags were made on"):
        apfc.Simulation(model_of(), apfc.MeshDomain(dmesh.refine(own)[0], tags=[tags]), apfc.Crystal())


def test_a_mesh_in_other_units_warns():
    with pytest.warns(apfc.ResultWarning, match="only 1 across"):
        apfc.Simulation(model_of(), dmesh.create_unit_square(MPI.COMM_WORLD, 2, 2), apfc.Crystal())
