"""The magnetic crystal, which a demo builds from public names alone, against a minimisation by hand."""

import ast
import runpy

import numpy as np
import pytest
from scipy.optimize import minimize

import apfc_fem as apfc

from support.runs import ROOT
from support.theory import cell_average

PATH = ROOT / "demos/magnetic_grain.py"
DEMO = runpy.run_path(PATH)


def uniform_energy(field, angle):
    """The least density of a uniform crystal that is turned by this angle, over its amplitudes and m."""
    model, (c, s) = DEMO["model"](field), (np.cos(np.radians(angle)), np.sin(np.radians(angle)))
    (it,), k = model.terms, model.G @ [[c, s], [-s, c]]

    def density(unknowns):
        phi, m = unknowns[:4], unknowns[4:]
        magnetic = it.landau * ((m @ m) ** 2 / 4 - m @ m / 2) - it.h @ m - it.alpha * (k @ m) ** 2 @ phi**2
        return cell_average(model, phi)[0] + magnetic

    return minimize(density, [0.2] * 4 + [*it.h * 20], tol=1e-12).fun


def test_it_is_short_and_imports_only_public_names():
    nodes = [
        it for it in ast.walk(ast.parse(PATH.read_text())) if isinstance(it, ast.Import | ast.ImportFrom)
    ]
    assert {name.name for node in nodes for name in node.names} == {"numpy", "apfc_fem"}
    assert len(PATH.read_text().splitlines()) < 80


@pytest.mark.parametrize("basis", ["plain", "rotated"])
def test_the_field_shifts_the_energy_of_a_turned_crystal(basis):
    """The 5-12-13 triangle gives an angle whose beats fit a periodic box."""
    angle, side, field = np.degrees(np.arctan2(5, 12)), 26 * np.pi, -10
    found = []
    for each in (0, angle):
        crystal, mesh = apfc.Crystal(apfc.Grain((0, 0), 1e4, each)), apfc.MeshOptions(basis=basis, h_min=1.5)
        sim = apfc.Simulation(
            DEMO["model"](field), apfc.Box((0, 0), (side, side), "periodic"), crystal, mesh=mesh
        )
        sim.run(150)
        found.append(sim.energy() / side**2)
    assert found[0] == pytest.approx(uniform_energy(field, 0), rel=1e-6)
    shift = uniform_energy(field, angle) - uniform_energy(field, 0)
    assert found[1] - found[0] == pytest.approx(shift, rel=0.02)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["grows", "shrinks"])
def test_the_boundary_moves_into_the_crystal_of_higher_energy(name, tmp_path):
    """Without a field, its curvature would shrink the grain."""
    DEMO["main"](name, radius=60, until=450, folder=tmp_path)
    x = np.array(np.meshgrid(*[np.arange(-90, 90)] * 2))
    areas = [
        np.nan_to_num(frame.sample(x, "orientation") / DEMO["ANGLE"], nan=0.5).round(0).sum()
        + np.isnan(frame.sample(x, "orientation")).sum() / 2
        for frame in list(apfc.Results(tmp_path / name))[1::2]
    ]
    field = DEMO["FIELDS"][name]
    gain = uniform_energy(field, 0) - uniform_energy(field, DEMO["ANGLE"])
    assert (gain > 0) == (name == "grows")
    assert np.sign(gain) * (areas[1] - areas[0]) > 0.01 * areas[0]
