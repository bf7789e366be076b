import numpy as np
import pytest

import apfc_fem as apfc
from apfc_fem.cli import main
from apfc_fem.core.limits import Budget
from apfc_fem.fem.adapt.initial_sampler import InitialSampler
from apfc_fem.fem.footprint import group_limit

from support.models import cube, model_of, uniform
from support.runs import ROOT, SMALL_CASE, history

HUGE = "domain.box=[[0, 0], [1e5, 1e5]]"


@pytest.fixture(autouse=True)
def _in_a_folder_with_a_case(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "case.toml").write_text(SMALL_CASE)


@pytest.mark.parametrize(
    ("settings", "message", "cure"),
    [
        (["limits.nodes=500"], "limits.nodes: is 500, but the mesh needs", "limits.nodes=5000"),
        (
            ["limits.memory_gb=0.001"],
            "GB, but the memory is 0.001 GB; raise mesh.h_min",
            "limits.memory_gb=1",
        ),
        (["limits.case_mb=1e-4"], "limits.case_mb: is 0.0001, but case.toml has more", "limits.case_mb=1"),
        (["limits.frames=2"], "output.every: asks for 3 frames, but limits.frames is 2", "limits.frames=3"),
        (["output.every=5e-6"], "asks for 2e+06 frames, but limits.frames is 1,000,000", "limits.frames=1e7"),
        (
            ["initial.polycrystal.count=100001"],
            "initial.polycrystal[0].count: asks for 100,001 grains, but limits.grains is 100,000",
            "limits.grains=200000",
        ),
        (
            ["domain.boundary=periodic", "solver.method=spectral", "limits.nodes=1000"],
            "limits.nodes: is 1,000, but the grid has",
            "limits.nodes=10000",
        ),
        (
            [f"domain={{mesh='{ROOT}/meshes/disc.geo'}}", "limits.mesh_mb=1e-4"],
            "but limits.mesh_mb is 0.0001",
            None,
        ),
    ],
)
def test_a_case_past_a_limit_is_refused_until_that_is_raised(settings, message, cure, capsys, tmp_path):
    for command in (["check"], ["run", "--out", "out"]):
        assert main([*command, "case.toml", "--set", *settings]) == 2
        assert message in capsys.readouterr().err
    assert not (tmp_path / "out").exists()
    assert cure is None or main(["check", "case.toml", "--set", *settings, cure]) == 0


def test_a_large_case_file_can_raise_its_own_limit(tmp_path, monkeypatch):
    monkeypatch.setattr(apfc.Limits, "case_mb", 0.1)
    (path := tmp_path / "case.toml").write_text(text := SMALL_CASE + "# filler\n" * 20_000)
    with pytest.raises(apfc.InputError, match=r"limits.case_mb: is 0.1"):
        apfc.Case(path)
    path.write_text(f"[limits]\ncase_mb = 1\n{text}", encoding="utf-16")
    assert apfc.Case(path).end == 10


@pytest.mark.parametrize("piece", ["polycrystal.count=1000", "fluctuations={}", "grain[0].radius=4e4"])
def test_a_huge_state_is_refused_without_a_full_scan(piece, monkeypatch):
    monkeypatch.setattr(InitialSampler, "size_samples", None)
    case = apfc.Case("case.toml", [HUGE, f"initial.{piece}", "limits.memory_gb=50"])
    with pytest.raises(apfc.InputError, match=r"mesh.h_min: the mesh needs at least .* nodes and .* GB"):
        case.simulation()


def test_walls_count_too():
    settings = ["domain.boundary=free", "initial={background='crystal'}", "mesh={h_min=0.01, h_max=100}"]
    with pytest.raises(apfc.InputError, match="the walls need about"):
        apfc.Case("case.toml", [*settings, "limits.memory_gb=0.05"]).simulation()


def test_a_huge_box_with_little_in_it_is_not_refused():
    assert main(["check", "case.toml", "--set", HUGE, "limits.memory_gb=50"]) == 0


def test_more_nodes_than_petsc_can_count_are_refused():
    with pytest.raises(apfc.InputError, match="64-bit indices"):
        Budget(10**9, memory=1e15, bytes_per_node=1e4, indexed=2**31 / 24).check(1e8, "the mesh has")


def test_a_run_that_outgrows_its_limit_stops_with_a_checkpoint(capsys, tmp_path):
    settings = ["time.end=100", "output.every=100", "domain.box=[[-150, -150], [150, 150]]", "model.B=0.01"]
    assert main(["run", "case.toml", "--out", "out", "--set", *settings, "limits.nodes=2000"]) == 1
    said, stopped = capsys.readouterr().err, history("out")
    assert "limits.nodes: is 2,000, but the mesh now needs" in said
    assert "apfc-fem resume out" in said
    assert stopped["nodes"].max() <= 2000
    assert (tmp_path / f"out/checkpoints/step{stopped['step'][-1]:09.0f}.h5").exists()
    assert main(["resume", "out", "--set", "limits.nodes=1e5", f"time.end={stopped['time'][-1] + 1}"]) == 0
    assert history("out")["nodes"][len(stopped["step"])] > 2000


@pytest.mark.parametrize(
    ("listed", "files"),
    [
        ("0::/job/step/task", {"job/memory.max": 8000, "job/step/memory.max": "max", "memory.max": 9000}),
        ("5:cpu:/\n4:memory:/job/step", {"memory/job/memory.limit_in_bytes": 8000}),
    ],
)
def test_the_memory_is_what_the_scheduler_allows(listed, files, tmp_path):
    files = {"proc/self/cgroup": listed} | {f"sys/fs/cgroup/{name}": text for name, text in files.items()}
    for name, text in files.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(f"{text}\n")
    assert group_limit(tmp_path) == (8000, "/job")


@pytest.mark.parametrize("setting", ["h_min=13", "threshold=0.01", "points_per_wavelength=6"])
def test_settings_that_cannot_resolve_a_core_or_a_beat_draw_a_warning(setting, capsys):
    assert main(["check", "case.toml", "--set", f"mesh.{setting}"]) == 0
    assert capsys.readouterr().err.startswith(f"warning: mesh.{setting.replace('=', ' = ')} ")


def turned(x, time):
    c, s = np.cos(np.radians(time / 100)), np.sin(np.radians(time / 100))
    return np.array([[1 - c, -s], [s, 1 - c]]) @ x


def test_the_default_h_min_follows_a_beat_that_outgrows_it():
    box = cube(24, boundary=apfc.Fixed(turned))
    sim, fine = (
        apfc.Simulation(model_of(), box, apfc.Crystal(), time=apfc.TimeOptions(dt=10), mesh=mesh)
        for mesh in (None, uniform(3))
    )
    sim.run(1800), fine.run(1800)
    assert sim.sample((1, 2), "mesh_size") < 0.75 * sim.mesh_options.h_min
    assert sim.sample((1, 2), "orientation") == pytest.approx(fine.sample((1, 2), "orientation"), rel=0.01)


def test_a_beat_that_outgrows_the_mesh_draws_a_warning():
    """A turn by Θ beats at 2 sin(Θ/2). Cells of 8 give that 6.7 nodes a wavelength at 13.5°."""
    options = {"time": apfc.TimeOptions(dt=10), "mesh": apfc.MeshOptions(h_min=8)}
    sim = apfc.Simulation(model_of(), cube(24, boundary=apfc.Fixed(turned)), apfc.Crystal(), **options)
    sim.run(1200)
    with pytest.warns(apfc.ResultWarning, match="h_min = 8 no longer resolves its beats"):
        sim.run(1600)


def test_two_meshes_do_not_take_turns_for_ever():
    """On the coarser one this front is steep enough for the finer, and on that it isn't."""
    mesh = apfc.MeshOptions(threshold=0.021, h_min=8.12)
    with pytest.warns(apfc.ResultWarning, match="threshold"):
        sim = apfc.Simulation(model_of(), cube(300), apfc.Liquid(apfc.Grain((3, 5), 28)), mesh=mesh)
    with pytest.warns(apfc.ResultWarning, match="estimated spatial error"):
        sim.run(170, [lambda sim: sim.steps < 300 or pytest.fail("the run doesn't get on")])
