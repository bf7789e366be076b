"""Which solid is at a point."""

import numpy as np
from numpy.typing import NDArray

from apfc_fem.models.base import BaseModel
from apfc_fem.models.thermo.crystal import CRYSTALLINE


def structure(model: BaseModel, moduli: NDArray) -> NDArray:
    """0 in the liquid, and else the number of the solid phase, from 1."""
    solids = zip(model.crystal.exclusive.values(), model.crystal.solids.values(), strict=True)
    shares = np.array([moduli**2 @ marks / (phi**2 @ marks) for marks, phi in solids])
    weakest = min(phi @ phi for phi in model.crystal.solids.values())
    solid = moduli**2 @ np.ones(moduli.shape[1]) > CRYSTALLINE**2 * weakest
    return np.where(np.isnan(moduli[:, 0]), np.nan, solid * (1.0 + shares.argmax(axis=0)))
