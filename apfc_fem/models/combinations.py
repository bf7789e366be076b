"""Which dynamics go with which terms."""

from typing import TYPE_CHECKING

import numpy as np

from apfc_fem.core.errors import InputError

if TYPE_CHECKING:
    from apfc_fem.models.amplitude import AmplitudeModel

# The keys that replace the plain dynamics.
DYNAMICS = ("equilibrium", "hydrodynamics", "phase_field")


def extras(model: "AmplitudeModel") -> list[str]:
    """Of the keys that it has, those that only finite elements with coupled steps can solve."""
    return [key for key in (*DYNAMICS, "beta") if getattr(model, key)]


def refuse_clashes(model: "AmplitudeModel") -> None:
    if model.beta < 0:
        problem = f"must not be negative, as {model.beta:g} is"
        raise InputError(f"{problem}; short waves would then grow, as far as the mesh resolves them", "beta")
    given = [key for key in DYNAMICS if getattr(model, key)]
    if len(given) > 1:
        raise InputError(f"and {given[1]} are different dynamics; keep one of them", given[0])
    if model._nonlocal and extras(model):
        raise InputError(
            'needs finite elements, which can\'t do kernel = "full"; expand it', extras(model)[0]
        )
    if model.hydrodynamics and not model.density:
        raise InputError("carries the density along; add [model.density], even with no keys", "hydrodynamics")
    if model.symmetry_reduction and model.lattice != "triangular":
        raise InputError('is for lattice = "triangular" only; leave it out', "symmetry_reduction")
    if model.phase_field:
        strains = {
            "substrate": model.substrate,
            "eigenstrain": model.eigenstrain,
            "alloy.alpha": model._expands,
        }
        for key in filter(strains.get, strains):
            raise InputError("strains the crystal, which the real amplitudes of phase_field can't show", key)
        if model.phase_field == "single" and len(model._phases) > 1:
            raise InputError('"single" can\'t tell two solids apart; use "separate"', "phase_field")
    elif given and model.substrate:
        raise InputError(
            "lets the crystal move freely, which a substrate doesn't; keep one of them", given[0]
        )
    elif given and np.linalg.matrix_rank(model.G) < model.dimension:
        raise InputError(
            f"needs a crystal, but the vectors don't span {model.dimension} dimensions", given[0]
        )
