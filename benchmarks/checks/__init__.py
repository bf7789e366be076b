"""The checks of ``make validate``.

Each module's docstring heads its section of docs/validation.md, and its ``rows()`` fills the table.
"""

import runpy
import tempfile

import numpy as np

import apfc_fem as apfc
from benchmarks.harness import ROOT, call

# Of the triangular lattice: the spacing, and by B the amplitude (−C + √(C² − 15BD))/(15D).
SPACING = 4 * np.pi / np.sqrt(3)


def amplitude(B):
    return (0.5 + np.sqrt(0.25 - 5 * B)) / 5


def model(lattice="triangular", B=0.02, **more):
    # Γ is 1/16 for fcc, so this A gives it cores as wide as those of the one-mode lattices.
    return apfc.Model(lattice, A=16 if lattice == "fcc" else 0.98, B=B, C=-0.5, D=1 / 3, **more)


def two_solids(**more):
    peaks = [apfc.Peak(1, 0.98, 8**-0.5), apfc.Peak(2**0.5, 0.9, 8**-0.5)]
    return apfc.XPFC("triangular-square", P=0.5, Q=0.25, peaks=peaks, **more)


def demo(name):
    """The names of that script."""
    return runpy.run_path(ROOT / f"demos/{name}.py")


def in_folder(function, *more, ranks=2):
    """The result of a function that runs under MPI, and needs a folder to write into."""
    with tempfile.TemporaryDirectory() as folder:
        return call(function, folder, *more, ranks=ranks)


def periodic(side, dimension=2, **more):
    return apfc.Box([-side / 2] * dimension, [side / 2] * dimension, "periodic", **more)
