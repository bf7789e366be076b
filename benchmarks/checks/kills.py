"""Killed runs

A run gets SIGKILL at random moments, and is resumed on 1, 2 or 3 ranks at random. Half of the kills aim at a
frame or a checkpoint that is being written, and count as inside if they leave its draft behind. A few come
during start-up. The cases are `dilute-2d` with 50 frames, and `fcc-inclusion` with 20.
"""

import os
import random
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import psutil

import apfc_fem as apfc
from benchmarks.checks.row import above, close, equal
from benchmarks.harness import CASES, SHARING_CORES, kill_all, mpirun

# The seconds after which a run is taken to hang.
LONGEST = 900
DRAFTS = "checkpoints/.*.new", "frames/.frame*.new"


def start(ranks, *arguments):
    command = [*mpirun(ranks), sys.executable, "-m", "apfc_fem", *map(str, arguments)]
    quiet = {"stdin": subprocess.DEVNULL, "stderr": subprocess.PIPE, "text": True}
    return psutil.Popen(command, env=os.environ | SHARING_CORES, **quiet)


def finish(process):
    try:
        said = process.communicate(timeout=LONGEST)[1]
    finally:
        kill_all(process)
    if process.returncode or "warning" in said:
        raise RuntimeError(said)


def wait_for(process, condition):
    deadline = time.monotonic() + LONGEST
    while not condition():
        if process.poll() is not None or time.monotonic() > deadline:
            kill_all(process)
            raise RuntimeError(f"the run ended before its kill: {process.stderr.read()}")
        time.sleep(0.0005)


def written_since(folder, pattern, moment):
    try:
        return any(path.stat().st_mtime > moment for path in folder.glob(pattern))
    except FileNotFoundError:
        return False


def kill_once(process, out, frame, kind, chance):
    """Returns whether that was inside a write."""
    started = time.time()
    if kind == "start-up":
        time.sleep(chance.uniform(0.5, 3))
    else:
        wait_for(process, lambda: written_since(out, "history.csv", started))
        wait_for(process, (out / f"frames/frame{frame:06d}.h5").exists)
        if kind == "write":
            pattern = chance.choice(DRAFTS)
            wait_for(process, lambda: written_since(out, pattern, started))
        time.sleep(chance.uniform(0, 0.003 if kind == "write" else 0.2))
    kill_all(process)
    process.communicate()
    return any(written_since(out, pattern, started) for pattern in DRAFTS)


def opens(series):
    import pyvista

    reader = pyvista.get_reader(series)
    for moment in reader.time_values:
        reader.set_active_time_value(moment)
        if not (reader.read()["Phi"] > 0).all():
            return False
    return len(reader.time_values) > 0


def storm(name, frames, kills, folder):
    case, chance = apfc.Case(CASES / f"{name}.toml"), random.Random(name)
    run = "run", CASES / f"{name}.toml", "--set", f"output.every={case.end / frames}", "--out"
    out, inside, opened = folder / "killed", 0, 0
    finish(start(2, *run, folder / "unbroken"))
    for i, frame in enumerate(sorted(chance.sample(range(1, int(0.8 * frames)), kills))):
        process = start(chance.randint(1, 3), *(("resume", out) if i else (*run, out)))
        inside += kill_once(
            process, out, frame, "write" if i % 2 else "start-up" if i % 6 == 4 else "step", chance
        )
        opened += opens(out / "fields.xdmf")
    finish(start(3, "resume", out))
    model, box = case._contents.model, case._contents.domain
    bulk = model.bulk_energy * np.prod(np.subtract(box.upper, box.lower))
    found, expected = (apfc.Results(each) for each in (out, folder / "unbroken"))
    excess = [each.history()["energy"][-1] - bulk for each in (expected, found)]
    steps = found.history()["step"]
    if model.dimension == 2:
        listed = [
            np.loadtxt(each / "defects.csv", delimiter=",", skiprows=1) for each in (out, folder / "unbroken")
        ]
        times = [each[np.lexsort(each.T[[5, 0]])][:, [0, 5]].tolist() for each in listed]
    else:
        times = [(each / "lines.pvd").read_text() for each in (out, folder / "unbroken")]
    whole = found.times == expected.times and (steps == np.arange(len(steps))).all() and times[0] == times[1]
    yield equal(f"`{name}`: kills after which all frames open", kills, "All", opened)
    yield above(f"`{name}`: kills inside a write", 1, "Several", inside)
    yield equal(f"`{name}`: steps, frames and defects have no gap or repeat", True, "The unbroken run", whole)
    yield close(f"`{name}`: final excess energy", excess[0], "The unbroken run", excess[1], 0.003)


def rows():
    for name, frames, kills in (("dilute-2d", 50, 20), ("fcc-inclusion", 20, 6)):
        with tempfile.TemporaryDirectory() as folder:
            yield from storm(name, frames, kills, Path(folder))
