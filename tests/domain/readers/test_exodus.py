import h5py
import numpy as np
import pytest
import pyvista as pv
from scipy.io import netcdf_file
from vtkmodules.vtkIOExodus import vtkExodusIIWriter

import apfc_fem as apfc
from apfc_fem.domain.readers.mesh_files import read_mesh

from support.meshes import is_side, read, size

SQUARE = [(0, 0), (9, 0), (9, 9), (0, 9)]
CUBE = [(x, y, z) for z in (0, 9) for x, y in SQUARE]
# By type: the corners, and the side of the box for each side's number in the Exodus manual.
CELLS = {
    "TRI3": ([(0, 0), (9, 0), (0, 9)], {1: "ymin", 3: "xmin"}),
    "tri": ([CUBE[i] for i in (0, 1, 3)], {3: "ymin", 5: "xmin"}),
    "QUAD4": (SQUARE, {1: "ymin", 2: "xmax", 3: "ymax", 4: "xmin"}),
    "SHELL4": (CUBE[:4], {3: "ymin", 4: "xmax", 5: "ymax", 6: "xmin"}),
    "TETRA": ([CUBE[i] for i in (0, 1, 3, 4)], {1: "ymin", 3: "xmin", 4: "zmin"}),
    "PYRAMID5": (CUBE[:5], {1: "ymin", 4: "xmin", 5: "zmin"}),
    "WEDGE6": ([CUBE[i] for i in (0, 1, 3, 4, 5, 7)], {1: "ymin", 3: "xmin", 4: "zmin", 5: "zmax"}),
    "HEX8": (CUBE, {1: "ymin", 2: "xmax", 3: "ymax", 4: "xmin", 5: "zmin", 6: "zmax"}),
}


def write(path, points, kind, hdf5=False, **variables):
    variables |= {f"coord{axis}": row for axis, row in zip("xyz", np.array(points, float).T, strict=False)}
    with h5py.File(path, "w") if hdf5 else netcdf_file(path, "w", version=2) as file:
        for name, value in variables.items():
            data = np.array(value, "S33").view("S1").reshape(-1, 33) if "names" in name else np.array(value)
            data = data.astype("i4") if data.dtype.kind == "i" else data
            if hdf5:
                file.create_dataset(name, data=data).attrs["elem_type"] = np.bytes_(kind)
                continue
            dimensions = [f"{name}_{axis}" for axis in range(data.ndim)]
            for dimension, length in zip(dimensions, data.shape, strict=True):
                file.createDimension(dimension, length)
            variable = file.createVariable(name, data.dtype, dimensions)
            variable[:], variable.elem_type = data, kind
    return read_mesh(path)


@pytest.mark.parametrize("kind", CELLS)
def test_side_sets_name_walls(tmp_path, kind):
    points, sides = CELLS[kind]
    sets = {"ss_prop1": [10 * number for number in sides], "connect1": [1 + np.arange(len(points))]}
    for place, number in enumerate(sides, 1):
        sets |= {f"elem_ss{place}": [1], f"side_ss{place}": [number]}
    mesh = write(tmp_path / "m.exo", points, kind, **sets)
    assert all(is_side(mesh, str(10 * number), side) for number, side in sides.items())


@pytest.mark.parametrize("hdf5", [False, True])
def test_blocks_and_sets_keep_their_names_after_an_empty_one(tmp_path, hdf5):
    blocks = {"eb_names": ["", "none", "upper"], "eb_prop1": [5, 6, 7]}
    blocks |= {"connect3": [[1, 3, 4]], "connect1": [[1, 2, 3]]}
    sets = {"ns_names": ["empty", "foot"], "node_ns2": [1, 2], "ss_names": ["top"]}
    mesh = write(tmp_path / "m.e", SQUARE, "TRI3", hdf5, **blocks, **sets, elem_ss1=[2], side_ss1=[2])
    assert set(mesh.groups) == {"5", "upper", "foot", "top"}
    assert size(mesh, "5") == size(mesh, "upper") == pytest.approx(40.5)
    assert is_side(mesh, "foot", "ymin")
    assert is_side(mesh, "top", "ymax")


def test_a_side_that_may_be_either_of_two_names_no_wall(tmp_path):
    sets = {"ss_names": ["wall"], "elem_ss1": [1], "side_ss1": [3]}
    assert "wall" not in write(tmp_path / "m.e", CUBE[:3], "TRI3", connect1=[[1, 2, 3]], **sets).groups


def test_what_vtk_exports(tmp_path):
    writer = vtkExodusIIWriter()
    writer.SetInputData(pv.ImageData(dimensions=(3, 4, 5)).to_tetrahedra())
    writer.SetFileName(str(tmp_path / "m.ex2"))
    writer.Write()
    assert size(read_mesh(tmp_path / "m.ex2")) == pytest.approx(2 * 3 * 4)


def test_refusals(tmp_path):
    with pytest.raises(apfc.InputError, match="type NSIDED"):
        write(tmp_path / "m.e", SQUARE, "nsided", connect1=[1, 2, 3, 4])
    with pytest.raises(apfc.InputError, match="side 5 of a quad"):
        write(tmp_path / "m.e", SQUARE, "QUAD", connect1=[[1, 2, 3, 4]], elem_ss1=[1], side_ss1=[5])
    for text, message in {"hello": "no Exodus file", "CDF\5": "CDF-5", "CDF\2": "damaged"}.items():
        with pytest.raises(apfc.InputError, match=message):
            read(tmp_path, "m.e", text)
