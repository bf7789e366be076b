"""A fifth of the iron case

The case is `iron-200nm` with a fifth of its lengths and a 25th of its times. Its grain is turned by 5°, so
that it has the same network. The finer run has `mesh.tolerance = 0.0125` and `time.tolerance = 0.003`. The
network of the first output time is compared with the Frank–Bilby equation: for each reciprocal vector G, the
lines with G·b = ±2π form rings, in planes that are 2π/|(R − I)ᵀG| apart in the mean. That mean is the grain's
volume over the rings' area.
"""

import apfc_fem as apfc
from benchmarks.checks import frank_bilby
from benchmarks.checks.row import close
from benchmarks.harness import CASES, call
from benchmarks.reference import EXCESS, RELEASED

SIDE, RADIUS, ANGLE, TIMES = 1244, 124, 5, (200, 400, 600, 800)
FIFTH = [
    f"domain.box={[[-SIDE / 2] * 3, [SIDE / 2] * 3]}",
    *(f"initial.grain[0].{each}" for each in (f"radius={RADIUS}", f"angle={ANGLE}", "width=12")),
]
FINER = ["mesh.tolerance=0.0125", "time.tolerance=0.003"]


def followed(*settings):
    """The excess energies and the lengths of the lines at the ``TIMES``, and the first network."""
    sim, excess, networks = apfc.Case(CASES / "iron-200nm.toml", [*FIFTH, *settings]).simulation(), [], []
    for time in TIMES:
        sim.run(time)
        excess.append(sim.energy() - sim.model.bulk_energy * SIDE**3)
        networks.append(sim.dislocations())
    lengths = [sum(line.length for line in lines) for lines in networks]
    return excess, lengths, frank_bilby.compare(networks[0], sim.model.G, RADIUS, ANGLE, (1, 1, 1))


def rows():
    (excess, lengths, network), (finer, finer_lengths, _) = call(followed), call(followed, *FINER)
    yield close("Excess energy", finer, "The finer run", excess, EXCESS)
    yield close("Released energy", finer[0] - finer[-1], "The finer run", excess[0] - excess[-1], RELEASED)
    yield close("Length of the lines", finer_lengths, "The finer run", lengths, 0.03)
    yield from frank_bilby.rows(*network)
