"""The reference for a resumed run is the same run unbroken.

A resumed mesh has its nodes in another order, which moves a rough solve. So the solves here are tight.
"""

import os
import shutil
import signal
import tomllib
from pathlib import Path

import h5py
import numpy as np
import pytest
import pyvista
from mpi4py import MPI

import apfc_fem as apfc
from apfc_fem.cli import main
from apfc_fem.io.checkpoint import levels
from apfc_fem.io.checkpoint.checksum import damage, write_checksum
from apfc_fem.io.observers import checkpoint_output

from support.models import cube, model_of
from support.runs import DIPOLE_CASE, ROOT, SMALL_CASE, contents, energies_at, history

FIXED_WALLS = "domain.boundary=['periodic', {type='fixed', strain=[[0, 0.02], [0, 0]], ramp=12}]"
LOOP = [
    "model.lattice=bcc",
    "domain.box=[[-14, -14, -5], [14, 14, 5]]",
    "domain.boundary=no-flux",
    "initial.dislocation={position=[1, 2, 0], burgers=[0, 0, 8.886], direction=[0, 0, 1]}",
    "time.end=1.5",
    "output.every=0.5",
]


def stop_after(step, number=signal.SIGUSR1):
    return lambda sim: sim.steps == step and os.kill(os.getpid(), number)


class Killed(Exception):
    pass


def kill_at(time):
    """It comes after the frames and before the checkpoint."""

    def kill(sim):
        if sim.time >= time:
            raise Killed

    return kill


def assert_same_run(folder, unbroken, share=1e-6):
    found, expected = history(folder), history(unbroken)
    np.testing.assert_array_equal(found["step"], expected["step"])
    np.testing.assert_array_equal(found["nodes"], expected["nodes"])
    np.testing.assert_allclose(found["time"], expected["time"], rtol=100 * share)
    released = abs(expected["energy"][-1] - expected["energy"][0])
    assert abs(found["energy"][-1] - expected["energy"][-1]) <= 10 * share * released
    assert (np.diff(found["wall"]) >= 0).all()
    times = apfc.Results(unbroken).times
    assert apfc.Results(folder).times == pyvista.get_reader(folder / "fields.xdmf").time_values == times
    if (unbroken / "lines.pvd").exists():
        assert (folder / "lines.pvd").read_text() == (unbroken / "lines.pvd").read_text()
    else:
        np.testing.assert_allclose(defects(folder), defects(unbroken), atol=100 * share, strict=True)


def defects(folder):
    """By time and id: the position, the Burgers vector and the velocity."""
    lines = (folder / "defects.csv").read_text().splitlines()[1:]
    rows = np.array([line.split(",")[:8] for line in lines], float).reshape(-1, 8)
    return rows[np.lexsort(rows.T[[5, 0]])]


@pytest.fixture(scope="module")
def case(tmp_path_factory):
    path = tmp_path_factory.mktemp("case") / "dipole.toml"
    path.write_text(DIPOLE_CASE + "[solver.petsc]\nksp_rtol = 1e-8")
    return path


@pytest.fixture(scope="module")
def unbroken(case):
    apfc.Case(case).run(case.parent / "unbroken")
    assert len(defects(case.parent / "unbroken")) == 10
    return case.parent / "unbroken"


@pytest.fixture
def finished(unbroken, tmp_path):
    return shutil.copytree(unbroken, tmp_path / "out")


@pytest.mark.parametrize(
    ("settings", "share"),
    [
        ([], 1e-6),
        ([FIXED_WALLS, "initial={background='crystal', grain={center=[0, 0], radius=9, angle=3}}"], 1e-6),
        (["mesh.degree=1", "time.scheme=imex", "time.dt=0.5", "time.end=6"], 1e-6),
        (["initial={background='liquid', grain={center=[5, 0], radius=14}}", "model.B=-0.05"], 1e-6),
        (["solver={method='spectral'}", "domain.strain=[[0.01, 0], [0, 0]]", "domain.ramp=10"], 1e-13),
        (
            ["solver={method='finite-difference'}", "time.end=0.4", "output.every=0.2", "mesh.spacing=1.5"],
            1e-13,
        ),
        (LOOP, 1e-6),
        (["mesh.basis=rotated", "model.symmetry_reduction=true"], 1e-6),
    ],
    ids=["periodic", "driven", "imex", "growing", "spectral", "stencil", "3d", "carriers"],
)
def test_a_run_that_is_stopped_twice_is_the_unbroken_one(case, tmp_path, request, settings, share):
    inherited = signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job ignores it
    request.addfinalizer(lambda: signal.signal(signal.SIGINT, inherited))
    steps = apfc.Case(case, settings).run(tmp_path / "unbroken").steps
    with pytest.raises(apfc.Stopped, match=r"SIGUSR1 stopped the run at t = .*, with a checkpoint"):
        apfc.Case(case, settings).run(tmp_path / "first", observers=[stop_after(2)])
    out = Path(shutil.move(tmp_path / "first", tmp_path / "moved"))
    with pytest.raises(KeyboardInterrupt, match="Ctrl-C"):
        apfc.Case.resume(out, observers=[stop_after(steps - 2, signal.SIGINT)])
    assert history(out)["step"][-1] == steps - 2
    apfc.Case.resume(out)
    assert_same_run(out, tmp_path / "unbroken", share)
    assert (out / "case.toml").read_text() == (tmp_path / "unbroken/case.toml").read_text()
    assert len(list((out / "checkpoints").iterdir())) == 2
    assert signal.getsignal(signal.SIGINT) is signal.default_int_handler


@pytest.mark.parametrize("time", [0, 12, 20])
def test_output_beyond_the_checkpoint_is_not_repeated(case, unbroken, tmp_path, time):
    with pytest.raises(Killed):
        apfc.Case(case, ["output.checkpoint_every=10"]).run(tmp_path, observers=[kill_at(time)])
    with (tmp_path / "history.csv").open("a") as file:
        file.write("0,0.3")
    assert main(["resume", str(tmp_path)]) == 0
    assert_same_run(tmp_path, unbroken)


def test_lines_beyond_the_checkpoint_are_not_repeated(case, tmp_path):
    with pytest.raises(Killed):
        apfc.Case(case, LOOP).run(tmp_path, observers=[kill_at(1)])
    apfc.Case.resume(tmp_path, ["time.end=0.75"])
    assert pyvista.get_reader(tmp_path / "lines.pvd").time_values == [0, 0.5, 0.75]
    assert apfc.Results(tmp_path).times == [0, 0.5, 0.75]
    assert len(list((tmp_path / "frames").iterdir())) == 6


def test_a_finished_run_stays_or_is_extended(case, unbroken, tmp_path):
    apfc.Case(case, ["time.end=10"]).run(tmp_path)
    before = contents(tmp_path)
    assert main(["resume", str(tmp_path)]) == 0
    assert contents(tmp_path) == before
    assert main(["resume", str(tmp_path), "--set", "time.end=20", "model.B=0.02"]) == 0
    assert_same_run(tmp_path, unbroken)
    assert (tmp_path / "case.toml").read_text() == (unbroken / "case.toml").read_text()


def spoil(path, how):
    data = bytearray(path.read_bytes())
    if how == "a bit":
        data[len(data) // 2] ^= 1
    path.write_bytes({"cut": data[:-1000], "empty": b""}.get(how, data))


@pytest.mark.parametrize("how", ["a bit", "cut", "empty"])
def test_a_damaged_checkpoint_gives_way_to_the_one_before(finished, unbroken, how):
    spoil(max((finished / "checkpoints").iterdir()), how)
    with pytest.warns(apfc.ResultWarning, match=r"is damaged .* the checkpoint before, at t = 15"):
        apfc.Case.resume(finished)
    assert_same_run(finished, unbroken)


def test_a_seal_notices_every_byte(tmp_path):
    (path := tmp_path / "file").write_bytes(bytes(range(40)))
    write_checksum(path, [(10, 19, 0xCBF43926)])  # the published CRC-32 of "123456789"
    assert damage(MPI.COMM_SELF, path)
    path.write_bytes(data := path.read_bytes()[:10] + b"123456789" + path.read_bytes()[19:])
    assert not damage(MPI.COMM_SELF, path)
    for i in range(len(data)):
        for spoilt in (data[:i], data[:i] + bytes([data[i] ^ 16]) + data[i + 1 :]):
            path.write_bytes(spoilt)
            assert damage(MPI.COMM_SELF, path), i


def later_format(folder):
    path = max((folder / "checkpoints").iterdir())
    with h5py.File(path, "w") as file:
        file.attrs["format"] = 99
    write_checksum(path, [])


def edit(name, old, new):
    return lambda folder: (folder / name).write_text((folder / name).read_text().replace(old, new))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ("model.lattice=bcc", "model.lattice: can't change when a run is resumed"),
        ("model.B=0.021", "model.B: can't change when a run is resumed, and was 0.02"),
        ("model.eigenstrain={center=[0, 0], radius=9, strain=0.01}", "model.eigenstrain[0].center: can't"),
        ("domain.box=[[-60, -40], [60, 41]]", "domain.box: can't change"),
        ("domain.boundary=free", "domain.boundary: can't change"),
        ("initial.fluctuations={}", "initial.fluctuations[0].length: can't change"),
        ("mesh.degree=1", "mesh.degree: can't change"),
        ("solver={method='spectral'}", "solver.method: can't change"),
        ("time.end=15", "time.end: is 15, but the run has reached t = 20"),
        ("limits.nodes=100", "limits.nodes: is 100, but the checkpoint has"),
        (edit("case.toml", "A = 0.98", "A = 1.0"), "model.A: can't change"),
        (edit("history.csv", ",", ";"), "history.csv is no longer the table"),
        (edit("history.csv", ",20.0,", ",21.0,"), "history.csv is of another run"),
        (lambda out: [spoil(path, "cut") for path in out.glob("checkpoints/*")], "its end is missing"),
        (lambda out: shutil.rmtree(out / "checkpoints"), "holds no checkpoint; a new run can start from a"),
        (lambda out: (out / "case.toml").unlink(), "has checkpoints, but no case.toml"),
        (later_format, "was written by a later release"),
    ],
)
def test_what_cannot_be_resumed_is_named_and_costs_nothing(finished, change, message, capsys):
    settings = [change] if isinstance(change, str) else (change(finished), [])[1]
    before = contents(finished)
    assert main(["resume", str(finished), "--set", "time.end=30", *settings]) == 2
    assert message in capsys.readouterr().err
    assert contents(finished) == before


def test_new_settings_apply_and_the_record_tells_the_old(finished):
    h_min = tomllib.loads((finished / "case.toml").read_text())["mesh"]["h_min"]
    sim = apfc.Case.resume(finished, ["time.end=21", "mesh.adapt=false", "mesh.h_min=5"])
    vertices = sim.mesh.geometry.x[sim.mesh.geometry.dofmaps[0]]
    assert np.linalg.norm(vertices - np.roll(vertices, 1, axis=1), axis=2).max() <= 5 + 1e-9
    assert apfc.Case.resume(finished, ["time.end=22", "time.dt=0.25"]).dt == 0.25
    text = (finished / "case.toml").read_text()
    assert f"# Until t = 20.0, mesh.h_min was {h_min}.\n" in text
    assert "# Until t = 21.0, time.dt was its default.\n" in text


def test_frames_that_were_deleted_for_room_drop_out_of_the_series(finished):
    (finished / "frames/frame000001.h5").unlink()
    apfc.Case.resume(finished, ["time.end=21"])
    assert pyvista.get_reader(finished / "fields.xdmf").time_values == [0, 10, 15, 20, 21]


def test_the_files_that_a_case_names_need_not_outlive_it(unbroken, tmp_path):
    shutil.copy(ROOT / "meshes/disc.geo", tmp_path)
    (tmp_path / "case.toml").write_text(SMALL_CASE)
    frame = shutil.copytree(unbroken, tmp_path / "earlier")
    settings = ["domain={mesh='disc.geo', boundary='free'}", "initial={background='crystal'}", "time.end=0.5"]
    case = apfc.Case(
        tmp_path / "case.toml", [*settings, "initial.frame.path=earlier", "solver.petsc.ksp_rtol=1e-9"]
    )
    case.run(tmp_path / "unbroken")
    with pytest.raises(apfc.Stopped):
        case.run(tmp_path / "out", observers=[stop_after(2)])
    shutil.rmtree(frame)
    (tmp_path / "disc.geo").unlink()
    apfc.Case.resume(tmp_path / "out")
    assert_same_run(tmp_path / "out", tmp_path / "unbroken")


def test_a_script_with_functions_resumes(tmp_path):
    model = model_of()

    def wave(x):
        return np.outer(model.amplitudes, 1 + 0.2 * np.cos(np.pi * x[0] / 20))

    def run(folder, **more):
        solver = apfc.SolverOptions(petsc={"ksp_rtol": 1e-8})
        sim = apfc.Simulation(model, cube(20), wave, solver=solver, **more)
        outputs = [apfc.HistoryOutput, apfc.CheckpointOutput, lambda out: apfc.XDMFOutput(out, 1)]
        sim.run(3, [apfc.DefectOutput(folder, 1), *(output(folder) for output in outputs)])

    run(tmp_path / "unbroken")
    with pytest.raises(apfc.InputError, match="resume: must be the output folder"):
        run(tmp_path / "out", resume=True)
    with pytest.raises(apfc.Stopped, match=r"limits.wall_minutes"):
        run(tmp_path / "out", limits=apfc.Limits(wall_minutes=1e-9))
    assert history(tmp_path / "out")["step"][-1] == 1
    run(tmp_path / "out", resume=tmp_path / "out")
    assert_same_run(tmp_path / "out", tmp_path / "unbroken")


def test_checkpoints_follow_the_frames_and_the_clock(tmp_path):
    for minutes in (15, 1e-9):
        sim, seen = apfc.Simulation(model_of(), cube(20), apfc.Crystal(apfc.Grain((0, 0), 8, 5))), set()

        def look(sim, seen=seen):
            seen.update(int(path.stem[4:]) for path in tmp_path.glob("checkpoints/*"))

        frames = set()
        outputs = [apfc.CheckpointOutput(tmp_path, minutes=minutes, overwrite=True), look]
        sim.run(3, [*outputs, apfc.Observer(lambda sim, frames=frames: frames.add(sim.steps), 1)])
        look(sim)
        assert seen == (frames if minutes == 15 else set(range(sim.steps + 1)))


def test_large_checkpoints_come_at_most_once_a_pause_unless_asked_for(tmp_path, monkeypatch):
    def written(name, every=None):
        sim, seen = apfc.Simulation(model_of(), cube(20), apfc.Crystal()), []
        monkeypatch.setattr(sim, "_save", lambda save=sim._save: seen.append(sim.time) or save())
        sim.run(3, [apfc.CheckpointOutput(tmp_path / name, every), apfc.Observer(id, 1)])
        assert apfc.Simulation(model_of(), cube(20), apfc.Crystal(), resume=tmp_path / name).time == 3
        return seen, len(list((tmp_path / name).glob("checkpoints/*")))

    monkeypatch.setattr(levels, "LARGE", 1)
    monkeypatch.setattr(checkpoint_output, "PAUSE", 1e9)
    assert written("fast") == ([0, 3], 1)
    assert written("asked", every=1) == ([0, 1, 2, 3], 2)
    monkeypatch.setattr(checkpoint_output, "PAUSE", 0)
    assert written("slow") == ([0, 1, 2, 3], 2)


def test_a_checkpoint_keeps_every_bit_of_the_levels_and_the_rate(case, tmp_path):
    def by_position(sim):
        stepper, order = sim._stepper, np.lexsort(sim._engine.space.points.round(6).T)
        return [each[order] for each in (stepper.rate, *(level.values for level in stepper.levels))]

    sim = apfc.Case(case, ["time.end=1", "output.precision=single", "output.amplitudes=false"]).run(tmp_path)
    np.testing.assert_equal(by_position(apfc.Case.resume(tmp_path)), by_position(sim))


@pytest.mark.parametrize(
    "settings",
    [
        [],
        [FIXED_WALLS],
        ["model.equilibrium=phase-relaxation"],
        ["mesh.basis=rotated", "model.density={kappa=1}"],
    ],
    ids=["periodic", "driven", "flow", "carriers"],
)
def test_a_compact_checkpoint_is_smaller_and_goes_on_alike(case, tmp_path, monkeypatch, settings):
    apfc.Case(case, settings).run(tmp_path / "unbroken")
    monkeypatch.setattr(levels, "LARGE", 1)
    apfc.Case(case, [*settings, "time.end=10"]).run(tmp_path / "out")
    apfc.Case.resume(tmp_path / "out", ["time.end=20"])
    whole, compact = (max((tmp_path / name).glob("checkpoints/*")) for name in ("unbroken", "out"))
    with h5py.File(whole) as first, h5py.File(compact) as second:
        assert (first.attrs["format"], second.attrs["format"]) == (1, 2)
    assert compact.stat().st_size < 0.6 * whole.stat().st_size
    found, expected = (energies_at(tmp_path / name, [10, 20]) for name in ("out", "unbroken"))
    assert np.diff(found) == pytest.approx(np.diff(expected), rel=1e-3)


def test_a_signal_in_the_last_step_still_ends_a_script(tmp_path):
    sim = apfc.Simulation(model_of(), cube(20), apfc.Crystal())
    with pytest.raises(apfc.Stopped, match=r"SIGTERM stopped the run at t = 0.01"):
        sim.run(0.01, [apfc.CheckpointOutput(tmp_path), stop_after(1, signal.SIGTERM)])


def test_a_scripts_own_handler_stays(tmp_path):
    sim, calls = apfc.Simulation(model_of(), cube(20), apfc.Crystal()), []
    before = signal.signal(signal.SIGUSR1, lambda *_: calls.append(sim.steps))
    try:
        sim.run(1, [apfc.CheckpointOutput(tmp_path), stop_after(1)])
    finally:
        signal.signal(signal.SIGUSR1, before)
    assert (calls, sim.time) == ([1], 1)
