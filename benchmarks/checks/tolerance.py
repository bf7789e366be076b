"""The error follows `mesh.tolerance`

A triangular grain of radius 20 at 8° in a periodic box of side 80, and a bcc grain of radius 11 at 8° in a
cube of side 48, run to t = 20 in steps so short that they add little error. The true error is that of the
excess energy, against the spectral method on a grid of a third of its default spacing.
"""

import numpy as np
from mpi4py import MPI

import apfc_fem as apfc
from benchmarks.checks import model, periodic
from benchmarks.checks.row import below
from benchmarks.harness import call

TOLERANCES, END = [0.5, 0.05, 0.005, 0.0005], 20
CASES = {
    2: (model(), periodic(80), apfc.Crystal(apfc.Grain((0, 0), 20, 8))),
    3: (model("bcc"), periodic(48, 3), apfc.Crystal(apfc.Grain((0, 0, 0), 11, 8, axis=(1, 2, 3), width=5))),
}


def errors_of(dimension, tolerances):
    """The true and the estimated error at each."""
    crystal, box, _ = given = CASES[dimension]
    options = {"solver": apfc.SolverOptions("spectral", threads=1), "comm": MPI.COMM_SELF}
    grid = apfc.MeshOptions(spacing=apfc.Simulation(*given, **options).mesh_options.spacing / 3)
    exact = apfc.Simulation(*given, mesh=grid, time=apfc.TimeOptions(dt=0.02), **options)
    exact.run(END)
    excess, found = exact.energy() - crystal.bulk_energy * np.subtract(box.upper, box.lower).prod(), []
    for tolerance in tolerances:
        time = apfc.TimeOptions(tolerance=min(1e-3, tolerance / 50))
        sim = apfc.Simulation(*given, mesh=apfc.MeshOptions(tolerance=tolerance), time=time)
        sim.run(END)
        found.append([(sim.energy() - exact.energy()) / excess, sim.spatial_error])
    return found


def rows():
    for dimension in CASES:
        last = np.inf
        for tolerance, (true, estimate) in zip(
            TOLERANCES, call(errors_of, dimension, TOLERANCES), strict=True
        ):
            label = f"{dimension}D, tolerance {tolerance:g}, estimate {estimate:.2g}"
            yield below(
                label, min(tolerance, last / 2), "The tolerance, and half the last", last := abs(true)
            )
