"""Tilt boundaries

`demos/read_shockley.py` measures symmetric boundaries normal to x with `boundary_energy`. Read and Shockley's
law is γ = E₀θ(const − ln θ), with E₀ = Y₂b/8π = 0.0713 for any β. In the figure, each curve has that E₀ and
runs through its point at 0.5°. Above 8° the cores begin to overlap, and the law falls short.

![The energy of a tilt boundary against its angle](images/read-shockley.png)
"""

import shutil

import numpy as np
from mpi4py import MPI

from benchmarks.checks import SPACING, amplitude, demo, in_folder
from benchmarks.checks.row import close
from benchmarks.harness import ROOT

ANGLES = (0.5, 1, 2, 4, 6, 8, 12)
# By β and angle.
SPECTRAL = {(0, 8): 0.01860, (0, 4): 0.01254, (0, 2): 0.00796, (1, 4): 0.01267}


def measured(folder):
    energies = demo("read_shockley")["main"](ANGLES, folder=folder)
    if MPI.COMM_WORLD.rank == 0:
        shutil.copy(f"{folder}/read-shockley.png", ROOT / "docs/images")
    return list(energies.items())


def rows():
    energies = dict(in_folder(measured))
    for (beta, angle), gamma in SPECTRAL.items():
        found = energies[beta][ANGLES.index(angle)]
        yield close(f"γ at {angle}°, β = {beta}", gamma, "A spectral minimisation", found, 0.02)
    small, E0 = np.radians(ANGLES[:4]), 0.98 * amplitude(0.02) ** 2 * SPACING / np.pi
    for beta, gamma in energies.items():
        slopes = -np.diff(gamma[:4] / small) / np.diff(np.log(small))
        yield close(f"E₀ from each doubling up to 4°, β = {beta}", E0, "Elasticity", slopes.tolist(), 0.05)
