"""Energies of the reference cases

The cases are in `benchmarks/cases/`, and `energies.json` beside them has the results of an independent
Fourier solver. *Excess* energy is that above the background, liquid or perfect crystal; its worst output
time is shown. *Released* energy is the drop from the first of those times to the last.
"""

import json

from benchmarks.checks.row import close
from benchmarks.harness import CASES, measure


def rows():
    references = json.loads((CASES / "energies.json").read_text())
    for name in sorted(path.stem for path in CASES.glob("*.toml")):
        energy, expected = dict(measure(name)["energies"]), references[name]["rows"]
        excess = [energy[row["time"]] - row["energy"] + row["excess"] for row in expected]
        yield close(f"`{name}`: excess", [row["excess"] for row in expected], "Fourier", excess, 0.015)
        first, last = expected[0], expected[-1]
        released = energy[first["time"]] - energy[last["time"]]
        yield close(f"`{name}`: released", first["energy"] - last["energy"], "Fourier", released, 0.05)
