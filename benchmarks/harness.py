"""Running a case in a process of its own, and putting results into the docs."""

import json
import os
import platform
import re
import shutil
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

import psutil

ROOT = Path(__file__).parents[1]
CASES = ROOT / "benchmarks/cases"
# The seconds after which a run is given up.
LONGEST = 7200
# MPICH's waiting ranks spin. With these they sleep, so that ranks which share a core get on.
SHARING_CORES = {
    "MPIR_CVAR_CH4_PROGRESS_THROTTLE": "1",
    "MPIR_CVAR_CH4_PROGRESS_THROTTLE_NO_PROGRESS_COUNT": "64",
}


def mpirun(ranks):
    """The launcher that belongs to this Python's MPI comes before any other on the path."""
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    return [shutil.which("mpirun", path=path), "-n", str(ranks)]


def launch(module, *arguments, ranks=2):
    """Run ``module`` under MPI, and return the JSON that it prints last."""
    command = [*mpirun(ranks), sys.executable, "-m", "mpi4py", "-m", module, *arguments]
    environment = os.environ | (SHARING_CORES if ranks > os.cpu_count() else {})
    result = subprocess.run(
        command, cwd=ROOT, env=environment, stdout=subprocess.PIPE, check=True, timeout=LONGEST
    )
    return json.loads(result.stdout.splitlines()[-1])


def call(function, *arguments, ranks=2):
    """The result of a function that runs under MPI, by way of JSON."""
    return launch(
        "benchmarks.worker", function.__module__, function.__name__, json.dumps(arguments), ranks=ranks
    )


def measure(case, *settings, ranks=2):
    return launch("benchmarks.measure", str(CASES / f"{case}.toml"), *settings, ranks=ranks)


def kill_all(process):
    """SIGKILL for a launcher that we started, and for its ranks, as a scheduler sends it."""
    with suppress(psutil.NoSuchProcess):
        for each in [*process.children(recursive=True), process]:
            with suppress(psutil.NoSuchProcess):
                each.kill()


def machine():
    """Virtual machines give one name to processors of many generations, so the family is added."""
    info = dict(re.findall(r"(model name|cpu family)\s*: (.*)", Path("/proc/cpuinfo").read_text()))
    family = f" (family {info['cpu family']})" if "cpu family" in info else ""
    return f"{info.get('model name', platform.machine())}{family}, {os.cpu_count()} cores"


def table(header, rows):
    return "\n".join("| " + " | ".join(row) + " |" for row in [header, ["---"] * len(header), *rows])


def publish(page, name, text):
    """Print ``text``, and put it with the machine's name between the marks called ``name`` in a page."""
    text += f"\n\nMachine: {machine()}."
    print(text)
    path, start, end = ROOT / "docs" / page, f"<!-- {name} -->\n", f"\n<!-- end of {name} -->"
    before, rest = path.read_text(encoding="utf-8").split(start)
    path.write_text(before + start + text + end + rest.split(end)[1], encoding="utf-8")
