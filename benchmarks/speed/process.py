"""Timing ``apfc-fem run`` as a user would: from the start of the process to its end, with all output."""

import os
import subprocess
import sys
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from benchmarks.harness import CASES, LONGEST, ROOT, mpirun


@dataclass(frozen=True)
class Run:
    seconds: float
    history: np.ndarray

    @property
    def steps(self):
        return len(self.history) - 1

    @property
    def energies(self):
        return dict(zip(self.history["time"].round(6), self.history["energy"], strict=True))

    @property
    def step(self):
        """The seconds of a usual step."""
        gaps = np.diff(self.history["wall"])
        return gaps[gaps <= 2 * np.median(gaps) + 0.002].mean()  # the column has whole milliseconds

    def extended(self, steps, frames):
        """The seconds of a longer run, if this is a stretch of it with a frame at each end."""
        frame = max(0.0, np.diff(self.history["wall"])[0] - self.step)
        return self.seconds + (steps - self.steps) * self.step + (frames - 2) * frame


def run(case, *settings, ranks=2, cache=None):
    """With ``ranks`` None there is no launcher, and a grid method has all cores for its threads."""
    environment = {name: value for name, value in os.environ.items() if name != "PYTHONDONTWRITEBYTECODE"}
    environment |= {"XDG_CACHE_HOME": cache} if cache else {}
    with tempfile.TemporaryDirectory() as folder:
        command = [*(mpirun(ranks) if ranks else []), sys.executable, "-m", "apfc_fem", "run"]
        command += [CASES / f"{case}.toml", "--out", folder, *(["--set", *settings] if settings else [])]
        started = time.perf_counter()
        done = subprocess.run(command, cwd=ROOT, env=environment, capture_output=True, timeout=LONGEST)
        seconds = time.perf_counter() - started
        if done.returncode:
            raise SystemExit(f"{case} with {settings} failed:\n{done.stderr.decode()}")
        result = Run(seconds, np.genfromtxt(Path(folder) / "history.csv", delimiter=",", names=True))
    print(f"{case} {' '.join(settings)}: {seconds:.1f} s, {result.steps} steps", file=sys.stderr)
    return result


def median(runs):
    return sorted(runs, key=lambda each: each.seconds)[len(runs) // 2]


def typical(case, *settings, ranks=2):
    """One run if it takes over a minute, and else the median of three, or of five if it takes seconds."""
    first = run(case, *settings, ranks=ranks)
    more = 0 if first.seconds > 60 else 2 if first.seconds > 10 else 4
    return median([first, *(run(case, *settings, ranks=ranks) for _ in range(more))])


def stretch(case, *settings, dt, steps, ranks=2):
    """The first steps of a run."""
    return run(case, *settings, f"time.end={steps * dt}", f"output.every={steps * dt}", ranks=ranks)
