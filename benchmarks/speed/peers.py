"""Finding the cheapest setting at which another method still meets the reference energies."""

import math
import sys
import tomllib
from functools import cached_property
from typing import NamedTuple

from benchmarks.harness import CASES, call, measure
from benchmarks.reference import Errors, references

# The spacings that are tried. Their counts of points have only the factors at which transforms are fastest.
COARSEST, FINEST = 7.2, 2.0
COUNTS = sorted(2**i * 3**j * 5**k for i in range(10) for j in range(6) for k in range(4))
# Damped steps are the stable one times √2 to these powers.
POWERS = range(1, 13)
# What stands for the exact solution in a small box.
FINE = ["solver.method=spectral", "mesh.spacing=4", "time.dt=1.25"]


def stable_step(path, settings):
    import apfc_fem as apfc  # only under MPI

    return apfc.Case(path, settings)._setup().grid.stable


class Setting(NamedTuple):
    method: str
    spacing: float
    dt: float

    @property
    def keys(self):
        return [f"solver.method={self.method}", f"mesh.spacing={self.spacing}", f"time.dt={self.dt}"]

    def __str__(self):
        return f"spacing {self.spacing:.3g}, Δt {self.dt:.3g}"


class Contest:
    """A case in a periodic square or cube. Settings are first tried in a ``small`` one."""

    def __init__(self, name, small):
        self.name, self.small, self.rows = name, small, references()[name]["rows"]
        self.path = CASES / f"{name}.toml"
        lower, upper = tomllib.loads(self.path.read_text())["domain"]["box"]
        self.dimension, self.side = len(lower), upper[0] - lower[0]
        self.end, self.frames = self.rows[-1]["time"], len(self.rows) + 1

    def box(self, side):
        return f"domain.box={[[-side / 2] * self.dimension, [side / 2] * self.dimension]}"

    def stable(self, method, spacing):
        keys = [f"solver.method={method}", f"mesh.spacing={spacing}", self.box(self.small)]
        return 0.999 * call(stable_step, str(self.path), keys, ranks=1)

    def try_out(self, *keys, ranks=1):
        """The errors in the small box, and the counts of that run."""
        result = measure(self.name, *keys, self.box(self.small), ranks=ranks)
        errors = Errors.of(dict(result["energies"]), self._small_rows)
        print(f"{self.name} {' '.join(keys)}: off by {errors}", file=sys.stderr)
        return errors, result

    def spectral(self, damped):
        """The settings that hold in the small box, from the least work to the most."""
        stable = self.stable("spectral", COARSEST)
        spacings = [self.small / count for count in COUNTS if FINEST <= self.small / count <= COARSEST]
        steps = [stable * 2 ** (power / 2) for power in POWERS] if damped else [stable]
        settings = [Setting("spectral", h, dt) for h in spacings for dt in steps if dt < self.end / 16]

        def work(setting):
            graded_start = 10 * math.log(setting.dt / stable)
            return (self.end / setting.dt + graded_start) / setting.spacing**self.dimension

        return (setting for setting in sorted(settings, key=work) if self.try_out(*setting.keys)[0].hold)

    @cached_property
    def _small_rows(self):
        if self.small == self.side:
            return self.rows
        energies = dict(measure(self.name, *FINE, self.box(self.small), ranks=1)["energies"])
        background = (self.rows[0]["energy"] - self.rows[0]["excess"]) * (
            self.small / self.side
        ) ** self.dimension
        return [
            row | {"energy": energies[row["time"]], "excess": energies[row["time"]] - background}
            for row in self.rows
        ]
