import re

import basix.ufl
import numpy as np
import pytest
import ufl
from dolfinx import mesh as dmesh
from mpi4py import MPI

import apfc_fem as apfc
from apfc_fem.domain.readers.mesh_files import read_mesh

from support.meshes import read
from support.models import model_of
from support.runs import ROOT, SMALL_CASE, apfc_fem, succeed

CAD = 'SetFactory("OpenCASCADE");'


def disc(radius, sides):
    return f"{CAD} Disk(1) = {{0, 0, 0, {radius}}}; Transfinite Curve{{1}} = {sides + 1};\n"


def gap(mesh):
    (warning,) = mesh.warnings
    return float(re.search(r"lies (\S+) from the curve", warning)[1])


def test_a_coarse_circle_warns_with_its_sagitta(tmp_path):
    saves = {"2.msh": 2, "2.inp": 2, "2.unv": 2, "2.vtk": 2, "3.msh": 3}
    script = disc(100, 8) + "Mesh 2;"
    script += "".join(f'SetOrder {order}; Save "{name}";' for name, order in saves.items())
    meshes = [
        read(tmp_path, "plain.geo", disc(100, 8)),
        read(tmp_path, "m.geo", script + "\n"),
        *(read_mesh(tmp_path / name) for name in saves),
    ]
    assert [gap(mesh) for mesh in meshes] == [round(100 * (1 - np.cos(np.pi / 8)), 1)] * 7


def test_a_coarse_ball_warns(tmp_path):
    script = f"{CAD} Sphere(1) = {{0, 0, 0, 60}}; Mesh.MeshSizeMin = 40;\n"
    mesh = read(tmp_path, "m.geo", script)
    facets = mesh.points[mesh.facets[mesh.sharing == 1]]
    depth = 60 - np.linalg.norm(facets + np.roll(facets, 1, axis=1), axis=2).min() / 2
    assert 0.5 * depth < gap(mesh) < 1.1 * depth


@pytest.mark.parametrize(
    ("script", "warns"),
    [
        (disc(1000, 24), True),  # gentle corners, but more than a lattice spacing from the circle
        (
            disc(5, 6) + "Rectangle(2) = {-40, -40, 0, 80, 80}; BooleanDifference{Surface{2}; Delete;}"
            "{Surface{1}; Delete;} Mesh.MeshSizeMin = 9;",
            True,
        ),
        (disc(100, 24), False),
        (
            f"{CAD} Box(1) = {{-90, -90, 0, 180, 180, 60}}; Disk(9) = {{0, 0, 0, 50}}; Mesh.MeshSizeMin = 90;"
            "BooleanFragments{Volume{1}; Delete;}{Surface{9}; Delete;}",
            False,
        ),
    ],
    ids=["large disc", "small hole", "fine disc", "circle on a flat face"],
)
def test_only_a_boundary_that_is_far_from_its_curve_warns(tmp_path, script, warns):
    assert bool(read(tmp_path, "m.geo", script + "\n").warnings) == warns


@pytest.mark.parametrize("name", ["disc", "notched_plate", "pillar"])
def test_the_meshes_that_ship_follow_their_curves(name):
    assert not read_mesh(ROOT / f"meshes/{name}.geo").warnings


def test_a_curved_dolfinx_mesh_warns():
    points = np.array([[0, 0], [50, 0], [0, 50], [50 / np.sqrt(2)] * 2, [0, 25], [25, 0]])
    element = ufl.Mesh(basix.ufl.element("Lagrange", "triangle", 2, shape=(2,)))
    quarter = dmesh.create_mesh(MPI.COMM_WORLD, np.arange(6)[None], element, points)
    with pytest.warns(apfc.ResultWarning, match=r"near \[25, 25\] it lies 15 from the curve.* 90°"):
        apfc.Simulation(model_of(), quarter, apfc.Crystal())


def test_two_ranks_warn_once(tmp_path):
    (tmp_path / "m.geo").write_text(disc(100, 8))
    (tmp_path / "case.toml").write_text(re.sub("box = .*", 'mesh = "m.geo"', SMALL_CASE))
    result = succeed(apfc_fem("check", tmp_path / "case.toml", ranks=2))
    assert (result.stdout + result.stderr).count("stays a polygon") == 1


def test_a_run_from_the_record_warns_too(tmp_path):
    (tmp_path / "m.geo").write_text(disc(100, 8))
    case = tmp_path / "case.toml"
    case.write_text(re.sub("box = .*", 'mesh = "m.geo"', SMALL_CASE))
    for out in (tmp_path / "first", tmp_path / "second"):
        with pytest.warns(apfc.ResultWarning, match="lies 7.6 from the curve, with corners of 45°"):
            apfc.Case(case, ["time.end=0.01"]).run(out)
        case = out / "case.toml"
