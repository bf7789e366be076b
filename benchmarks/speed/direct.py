"""The default path beside the assembled Jacobian with MUMPS, and its memory."""

from benchmarks.harness import measure, publish, table

# MUMPS needs minutes a step for a whole 3D case, so the comparison takes a corner of it.
CORNER = [
    "domain.box=[[0, 0, 0], [35, 35, 35]]",
    "initial.grain[0].center=[0, 0, 0]",
    "time.end=2",
    "time.dt=0.25",
    "output.every=2",
]
COMPARED = {"2D: `bicrystal`": ["bicrystal"], "3D: a corner of `bcc-seeds`": ["bcc-seeds", *CORNER]}
ALONE = {"2D: `dilute-2d`": ["dilute-2d"], "3D: `bcc-seeds`": ["bcc-seeds"], "3D: `dilute-3d`": ["dilute-3d"]}
HEADER = [
    "Case",
    "Path",
    "Most nodes",
    "Steps",
    "Seconds",
    "µs per node and step",
    "kB per node",
    "Time ratio",
]


def row(label, path, result, ratio=""):
    per_step = 1e6 * result["seconds"] / result["node_steps"]
    figures = [f"{result['nodes']:,}", str(result["steps"]), f"{result['seconds']:.1f}", f"{per_step:.1f}"]
    return [label, path, *figures, f"{result['bytes'] / result['nodes'] / 1e3:.0f}", ratio]


def check_agreement(label, fast, other):
    for (_, first), (_, second) in zip(fast["energies"], other["energies"], strict=True):
        if abs(first - second) > 1e-3 * abs(second):
            raise SystemExit(f"{label}: the paths disagree, with energies {first} and {second}")


def main():
    rows = []
    for label, case in COMPARED.items():
        measure(*case, "solver.linear=direct", "time.end=0.001")  # so that no compiler counts as memory
        fast, direct = measure(*case), measure(*case, "solver.linear=direct")
        check_agreement(label, fast, direct)
        ratio = f"**{direct['seconds'] / fast['seconds']:.0f}×**"
        rows += [row(label, "default", fast), row("", "MUMPS", direct, ratio)]
    rows += [row(label, "default", measure(*case)) for label, case in ALONE.items()]
    publish("performance.md", "direct", table(HEADER, rows))
