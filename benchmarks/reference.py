"""The reference energies, and what it takes to meet them."""

import json
from typing import NamedTuple

from benchmarks.harness import CASES

EXCESS, RELEASED = 0.015, 0.05


def references():
    """For each case, who solved it, and ``rows`` of time, energy and excess energy."""
    return json.loads((CASES / "energies.json").read_text())


class Errors(NamedTuple):
    """Relative: of the excess energy at its worst time, and of the drop from the first time to the last."""

    excess: float
    released: float

    @classmethod
    def of(cls, energies, rows):
        first, last = rows[0], rows[-1]
        errors = [(energies[row["time"]] - row["energy"]) / abs(row["excess"]) for row in rows]
        released = energies[first["time"]] - energies[last["time"]]
        worst = max(errors, key=lambda error: (error != error, abs(error)))
        return cls(worst, released / (first["energy"] - last["energy"]) - 1)

    @property
    def hold(self):
        return abs(self.excess) <= EXCESS and abs(self.released) <= RELEASED

    def __str__(self):
        return f"{self.excess:+.1%}, {self.released:+.1%}".replace("-", "−")
