"""What keeps the mesh of a large network of lines small."""

from dataclasses import replace

import numpy as np
import pytest

import apfc_fem as apfc
from apfc_fem.fem.adapt import error_control
from apfc_fem.fem.adapt.beats import unresolved_beats
from apfc_fem.fem.adapt.error_control import LARGE, SMALL, ErrorControl
from apfc_fem.fem.adapt.indicators.tension import TensionIndicator

from support.models import cube, model_of, uniform

LOOP = apfc.Crystal(apfc.Loop((0, 0, 0), 100, (0, 0, 1), np.pi * np.sqrt(2) * np.ones(3)))
BOX = apfc.Box((-172.8, -172.8, -43.2), (172.8, 172.8, 43.2), "periodic")


def excess(sim):
    return sim.energy() - sim.model.bulk_energy * sim._setup.region.volume


def resolution_of(**options):
    sim = apfc.Simulation(model_of("bcc-1"), cube(12, 3), apfc.Crystal(), mesh=apfc.MeshOptions(**options))
    return sim._setup.adaptor.resolution


@pytest.mark.slow
def test_a_loop_shrinks_with_coarse_cores_as_by_the_spectral_method(monkeypatch, tmp_path):
    monkeypatch.setattr(error_control, "LARGE", 0)
    monkeypatch.setattr(error_control, "SMALL", 0)
    setup = model_of("bcc-1"), BOX, LOOP
    sim, spectral = apfc.Simulation(*setup), apfc.Simulation(*setup, solver=apfc.SolverOptions("spectral"))
    sim.run(30), spectral.run(30)
    first, expected, nodes = excess(sim), excess(spectral), sim.nodes
    sim._setup.adaptor._stale = True
    sim.run(150, [apfc.CheckpointOutput(tmp_path)]), spectral.run(150)
    assert sim.nodes < 0.7 * nodes
    assert excess(sim) == pytest.approx(excess(spectral), rel=0.015)
    assert first - excess(sim) == pytest.approx(expected - excess(spectral), rel=0.05)
    assert apfc.Simulation(*setup, resume=tmp_path)._setup.adaptor.resolution.coarse_cores


def test_only_a_large_mesh_with_room_in_its_tolerance_gets_coarse_cores():
    control = ErrorControl(resolution_of(), rate=1.0)
    assert not control.suit(0.9 * LARGE, lambda _: 0.01)
    assert not control.suit(2 * LARGE, lambda _: 0.03)
    assert control.suit(2 * LARGE, lambda _: 0.02) and control.resolution.coarse_cores
    assert not control.suit(1.1 * SMALL, lambda _: 0.02)
    assert control.suit(0.9 * SMALL, lambda _: 0.02) and not control.resolution.coarse_cores


def test_coarse_cores_end_once_the_error_stays_above_the_tolerance():
    control = ErrorControl(first := resolution_of(), rate=1.0)
    control.suit(2 * LARGE, lambda _: 0.0)
    assert [control.update(0.06, time) for time in (0, 5, 10)] == [False, False, True]
    assert control.resolution == first


@pytest.mark.parametrize(
    "options", [{"h_min": 9}, {"criterion": "gradient"}, {"tolerance": 0.1}, {"tolerance": 0.01}], ids=str
)
def test_other_settings_keep_fine_cores(options):
    """A lower tolerance has more nodes for the same state, which doesn't make that state a large one."""
    assert not ErrorControl(resolution_of(**options), rate=1.0).suit(2 * LARGE, lambda _: 0.0)


def test_coarse_cores_leave_a_stretched_crystal_its_cells():
    """A strain ε has d = 2ε, and P2 cells of more than √(28/d) are unstable."""
    box = cube(24, 3, "periodic")
    box = replace(box, strain=0.02 * np.eye(3))
    sim = apfc.Simulation(model_of("bcc-1"), box, apfc.Crystal())
    sim.run(20)
    state = replace(sim._engine._mesh_state, time=1e4)
    asked = TensionIndicator().on_mesh(state, replace(sim._setup.adaptor.resolution, coarse_cores=True))
    assert asked.built.max() < np.sqrt(28 / 0.04)


@pytest.mark.parametrize(("width", "unresolved"), [(10, False), (60, True)])
def test_thin_layers_of_steep_phases_do_not_add_up_to_an_unresolved_beat(width, unresolved):
    """Cells of 8 resolve wavenumbers up to 0.24. The thinner layer has over ten times the area of a patch."""
    sim = apfc.Simulation(model_of(), cube(200), apfc.Crystal(), mesh=uniform(8))
    space, resolution = sim._engine.space, sim._setup.adaptor.resolution
    eta = sim.model.amplitudes * np.exp(0.3j * space.points[:, :1].clip(0, width))
    assert unresolved_beats(space, eta, resolution, sim.model) == unresolved


def test_the_old_solver_is_freed_before_a_mesh_is_built(monkeypatch):
    sim = apfc.Simulation(model_of(), cube(100), apfc.Liquid(apfc.Grain((0, 0), 20)))
    adaptor, held = sim._setup.adaptor, []
    build = adaptor._build
    monkeypatch.setattr(
        adaptor, "_build", lambda it: held.append("discrete" in vars(sim._stepper)) or build(it)
    )
    sim.run(100)
    assert held and not any(held)
