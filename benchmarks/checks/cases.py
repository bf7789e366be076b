"""Energies of the reference cases

The cases are in `benchmarks/cases/`, and `energies.json` beside them has the results of an independent
Fourier solver, or for `crowded` and `four-grains` those of the spectral method on a fine grid. *Excess*
energy is that above the background, liquid or perfect crystal; its worst output time is shown. *Released*
energy is the drop from the first of those times to the last.
"""

from benchmarks.checks.row import close
from benchmarks.harness import measure
from benchmarks.reference import EXCESS, RELEASED, references


def rows(names=None, *settings):
    for name in names or sorted(references()):
        reference = references()[name]
        energy, expected = dict(measure(name, *settings)["energies"]), reference["rows"]
        source = reference.get("source", "Fourier")
        excess = [energy[row["time"]] - row["energy"] + row["excess"] for row in expected]
        yield close(f"`{name}`: excess", [row["excess"] for row in expected], source, excess, EXCESS)
        first, last = expected[0], expected[-1]
        released = energy[first["time"]] - energy[last["time"]]
        yield close(f"`{name}`: released", first["energy"] - last["energy"], source, released, RELEASED)
