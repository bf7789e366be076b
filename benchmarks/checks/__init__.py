"""The checks of ``make validate``.

Each module's docstring heads its section of docs/validation.md, and its ``rows()`` fills the table.
"""

import numpy as np

import apfc_fem as apfc

# Of the triangular lattice: the spacing, and by B the amplitude (−C + √(C² − 15BD))/(15D).
SPACING = 4 * np.pi / np.sqrt(3)


def amplitude(B):
    return (0.5 + np.sqrt(0.25 - 5 * B)) / 5


def model(lattice="triangular", B=0.02, **more):
    # Γ is 1/16 for fcc, so this A gives it cores as wide as those of the one-mode lattices.
    return apfc.Model(lattice, A=16 if lattice == "fcc" else 0.98, B=B, C=-0.5, D=1 / 3, **more)


def periodic(side, dimension=2, **more):
    return apfc.Box([-side / 2] * dimension, [side / 2] * dimension, "periodic", **more)
