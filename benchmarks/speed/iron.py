"""The largest case: its time and memory, its network against theory, and its picture."""

import subprocess
import sys

from benchmarks.checks import frank_bilby
from benchmarks.checks.row import HEADER
from benchmarks.harness import ROOT, call, publish, table
from benchmarks.speed.process import run, stretch
from benchmarks.speed.release import RELEASE, released

NAME, YARDSTICK, FOLDER = "iron-200nm", "dilute-3d", ROOT / "out/iron-200nm"
RADIUS, ANGLE, AXIS, FIRST_FRAME = 620, 1, (1, 1, 1), 5000


def network():
    import apfc_fem as apfc  # only under MPI

    frame = apfc.Results(FOLDER).at(FIRST_FRAME)
    return frank_bilby.compare(frame.dislocations(), frame.model.G, RADIUS, ANGLE, AXIS)


def draw():
    window = [str(1.1 * RADIUS * sign) for sign in (-1, -1, -1, 1, 1, 1)]
    command = [
        sys.executable,
        "-m",
        "apfc_fem",
        "plot",
        FOLDER,
        "--field",
        "dislocations",
        "--window",
        *window,
    ]
    subprocess.run([*command, "--to", ROOT / "docs/images/iron.png"], check=True)


def main():
    with released() as code:
        for its in (code, ROOT):
            stretch(YARDSTICK, dt=0.1, steps=1, code=its)  # compiles
        yardstick = run(YARDSTICK, code=code)
    it = run(NAME, out=FOLDER)
    figures = {
        "Most nodes": f"{it.history['nodes'].max():,.0f}",
        "Steps": str(it.steps),
        "Lines at the end": f"{it.history['line_length'][-1]:,.0f} long",
        "Memory": f"{it.memory / 1e9:.1f} GB",
        "Output": f"{it.output / 1e9:.2f} GB",
        "Minutes": f"**{it.seconds / 60:.1f}**",
        f"Against `{YARDSTICK}` at {RELEASE}": f"{it.seconds / yardstick.seconds:.0f}× as long",
    }
    print(figures, flush=True)
    checks = list(frank_bilby.rows(*call(network)))
    text = f"{table([*figures], [figures.values()])}\n\n{table(HEADER, [row.cells() for row in checks])}"
    publish("performance.md", "iron", text)
    draw()
    if not all(row.holds for row in checks):
        raise SystemExit(f"{NAME}: the network isn't that of the Frank–Bilby equation")
