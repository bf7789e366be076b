"""What the first run of a lattice spends on compiling."""

import tempfile

from benchmarks.harness import publish, table
from benchmarks.speed.process import run

CASES = {
    "triangular": ["dilute-2d", "domain.box=[[-200, -200], [200, 200]]"],
    "bcc": ["dilute-3d", "domain.box=[[-40, -40, -40], [40, 40, 40]]", "initial.grain[0].radius=15"],
}
METHODS = {"fem": 2, "spectral": None, "finite-difference": None}


def compiling(case, method):
    """The seconds of a very short run with an empty cache, less those of the same run again."""
    keys = f"solver.method={method}", "time.end=0.01"
    with tempfile.TemporaryDirectory() as cache:
        cold, warm = (run(*case, *keys, ranks=METHODS[method], cache=cache).seconds for _ in range(2))
    return cold - warm


def main():
    rows = [
        [name, *(f"{compiling(case, method):.1f} s" for method in METHODS)] for name, case in CASES.items()
    ]
    publish("performance.md", "compiling", table(["Lattice", *(f"`{method}`" for method in METHODS)], rows))
