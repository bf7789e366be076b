"""Default runs against the spectral method

`benchmarks/sweep.py` draws seeds, flat fronts and grains of the triangular, square, bcc and fcc lattices,
with B from −0.3 (−0.1 in 3D) to coexistence, angles from 0.5° to 29° and radii from 15 to 200 (up to 8° and
30 in 3D). It also draws seeds with a density, grains with a solute, and spinodal fronts. Each runs on one
rank at the default settings, and by the spectral method at 0.7 of its spacing and half of its step. The worst
case without a warning is shown. An energy that falls fast is compared by the time at which it is reached.
"""

from concurrent.futures import ThreadPoolExecutor

from benchmarks.checks.row import below
from benchmarks.harness import call
from benchmarks.sweep import ALLOWED, KINDS, compare

CASES = 10 * len(KINDS)


def rows():
    with ThreadPoolExecutor(2) as pool:
        found = list(pool.map(lambda number: call(compare, number, ranks=1), range(CASES)))
    silent = [(label, errors) for label, errors, warned in found if not warned]
    for key in ("energy", "front", "vanishing time", "orientation"):
        each = [(abs(errors[key]), label) for label, errors in silent if key in errors]
        error, label = max(each, key=lambda pair: (pair[0] != pair[0], pair[0]))
        yield below(f"{key.capitalize()}, of {len(each)}: {label}", ALLOWED, "Spectral", error)
    yield below(f"Cases that warn, of {CASES}", CASES / 20, "One in twenty", CASES - len(silent))
