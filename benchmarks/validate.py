"""Runs the benchmark cases at default settings, against Fourier solutions: ``make validate``."""

import json
import sys

from benchmarks.harness import CASES, measure, publish, table

# Of the energy above the background's at each output time, and of that released from first to last.
EXCESS_TOLERANCE, RELEASE_TOLERANCE = 0.015, 0.05
HEADER = [
    "Case",
    "Most nodes",
    "Steps",
    "Iterations",
    "Error in excess energy",
    "In released energy",
    "Holds",
]


def main(names):
    references, rows = json.loads((CASES / "energies.json").read_text()), []
    for name in names or sorted(path.stem for path in CASES.glob("*.toml")):
        result, expected = measure(name), references[name]["rows"]
        energy = dict(result["energies"])
        excess = max(
            ((energy[row["time"]] - row["energy"]) / abs(row["excess"]) for row in expected), key=abs
        )
        first, last = expected[0], expected[-1]
        release = (energy[first["time"]] - energy[last["time"]]) / (first["energy"] - last["energy"]) - 1
        holds = abs(excess) <= EXCESS_TOLERANCE and abs(release) <= RELEASE_TOLERANCE
        counts = [f"{result[key]:,}" for key in ("nodes", "steps", "iterations")]
        rows.append([f"`{name}`", *counts, f"{excess:+.2%}", f"{release:+.2%}", "yes" if holds else "NO"])
        print(*rows[-1], file=sys.stderr)
    if not names:
        publish("accuracy.md", "make validate", table(HEADER, rows))
    return any(row[-1] == "NO" for row in rows)


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
