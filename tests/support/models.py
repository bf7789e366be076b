import json
from pathlib import Path

import numpy as np
from mpi4py import MPI

import apfc_fem as apfc
from apfc_fem.analysis.fields.catalog import FIELDS
from apfc_fem.domain.region import Region
from apfc_fem.initial.state import InitialFields

REFERENCE = json.loads((Path(__file__).parents[1] / "data/lattices.json").read_text())
LATTICES = list(REFERENCE)
SPACING = 4 * np.pi / np.sqrt(3)  # of the triangular lattice
STABLE_SOLID = {"A": 0.98, "B": 0.02, "C": -0.5, "D": 1 / 3}
# Those that every model has.
PLAIN_FIELDS = [
    name
    for name in FIELDS
    if name not in ("n0", "psi", "mu_n0", "mu_psi", "sublattice", "velocity", "height")
]


def model_of(key="triangular-1", **changes):
    name, modes = key.split("-")
    return apfc.Model(name, modes=int(modes), **STABLE_SOLID | changes)


def xpfc(lattice="triangular", width=8**-0.5, **more):
    """With the triangular lattice alone, it is the stable solid."""
    peaks = [apfc.Peak(1, 0.98, width), apfc.Peak(2**0.5, 0.9, width)][: 1 + (lattice != "triangular")]
    return apfc.XPFC(lattice, P=0.5, Q=0.25, peaks=peaks, **more)


def solute(**changes):
    return apfc.Alloy(**{"w": 0.1, "u": 1, "K": 1, "alpha": 0.1} | changes)


def cube(half, dimension=2, boundary="no-flux"):
    return apfc.Box((-half,) * dimension, (half,) * dimension, boundary)


def placed(state, model, domain=None):
    return InitialFields(state, Region(MPI.COMM_SELF, domain or cube(1000, model.dimension)).context(model))


def amplitudes(state, model, x, domain=None):
    """The initial state as a function of position, without a mesh."""
    return placed(state, model, domain).amplitudes(np.asarray(x, dtype=float))


def uniform(h, degree=2):
    return apfc.MeshOptions(degree=degree, adapt=False, h_min=h)
