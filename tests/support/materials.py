"""A small case for each model, with walls of every kind among them."""

import apfc_fem as apfc

from support.cases import as_text

PFC = {"lattice": "triangular", "A": 0.98, "B": 0.02, "C": -0.5, "D": 1 / 3}
PEAKS = [{"k": 1, "height": 0.98, "width": 0.35}, {"k": 1.4142, "height": 0.9, "width": 0.35}]
XPFC = {"type": "xpfc", "P": 0.5, "Q": 0.25, "peaks": PEAKS}
SOLUTE = {"w": 0.1, "u": 1, "K": 1, "Y": -0.1, "alpha": 0.1}
SEED = {"center": [2, -1], "radius": 20, "angle": 4, "width": 6}
INCLUSION = {"center": [10, 0], "radius": 12, "strain": 0.01}
# The model, the boundary, and the initial state.
MATERIALS = {
    "base": (PFC, "no-flux", {"grain": [SEED]}),
    "density": (PFC | {"density": {"kappa": 1}}, "periodic", {"n0": -0.03, "grain": [SEED]}),
    "alloy": (PFC | {"alloy": SOLUTE}, "no-flux", {"grain": [SEED | {"psi": 0.1}]}),
    "xpfc": (XPFC | {"lattice": "square"}, "periodic", {"grain": [SEED]}),
    "film": (
        PFC | {"substrate": {"V0": 0.01, "misfit": 0.02, "twist": 1, "order": [1, 2]}},
        "no-flux",
        {"grain": [SEED]},
    ),
    "two solids": (
        XPFC | {"lattice": "triangular-square", "density": {}},
        "no-flux",
        {"n0": -0.04, "grain": [SEED | {"phase": "triangular", "n0": 0.05}, SEED | {"center": [20, 5]}]},
    ),
    "all terms": (
        PFC
        | {"density": {"kappa": 1}, "alloy": SOLUTE, "eigenstrain": [INCLUSION], "substrate": {"V0": -1e-4}},
        ["free", "fixed"],
        {"background": "crystal", "grain": [SEED | {"psi": 0.1, "n0": 0.02}]},
    ),
    "beta": (PFC | {"beta": 3}, "no-flux", {"grain": [SEED]}),
    "phase relaxation": (
        PFC | {"equilibrium": "phase-relaxation"},
        "periodic",
        {"grain": [SEED | {"center": [-40, 0], "radius": 16}, SEED | {"center": [15, 30], "angle": -4}]},
    ),
    "smooth distortion": (
        PFC | {"equilibrium": {"method": "smooth-distortion", "lag": 2}, "eigenstrain": [INCLUSION]},
        ["free", "fixed"],
        {"background": "crystal", "grain": [SEED | {"angle": 1}]},
    ),
    "hydrodynamics": (
        PFC | {"density": {"kappa": 1}, "hydrodynamics": {}},
        "periodic",
        {"velocity": [0.05, 0.02], "grain": [SEED]},
    ),
    "one real amplitude": (PFC | {"phase_field": "single"}, "no-flux", {"grain": [SEED | {"angle": 0}]}),
    "real amplitudes": (
        PFC | {"phase_field": "separate", "density": {"kappa": 1}, "beta": 1},
        "periodic",
        {"grain": [SEED | {"angle": 0}]},
    ),
    "front": (
        {"type": "front", "drive": 0.8, "c0": 10},
        "periodic",
        {"background": "surface", "fluctuations": [{"amplitude": 1, "length": 6, "seed": 1}]},
    ),
    "3D flow": (
        PFC | {"lattice": "bcc", "equilibrium": "smooth-distortion", "beta": 1},
        "no-flux",
        {"grain": [{"center": [2, -1, 0], "radius": 12, "width": 5, "angle": 4, "axis": [0, 0, 1]}]},
    ),
    "3D": (
        PFC | {"lattice": "bcc", "density": {"kappa": 1}, "alloy": SOLUTE},
        "periodic",
        {"n0": -0.02, "grain": [{"center": [2, -1, 0], "radius": 12, "width": 5, "psi": 0.1}]},
    ),
}
END = 4


def tables_of(name):
    model, boundary, initial = MATERIALS[name]
    half = [28] * 3 if name.startswith("3D") else [48, 44]
    return {
        "model": model,
        "domain": {"box": [[-each for each in half], half], "boundary": boundary},
        "initial": {"background": "liquid"} | initial,
        "time": {"end": END, "dt": 0.5, "energy_check": False},
        "output": {"every": END / 2},
    }


def written(name, folder):
    (folder / f"{name}.toml").write_text(as_text(tables_of(name)))
    return folder / f"{name}.toml"


def case_of(name, folder, *settings):
    return apfc.Case(written(name, folder), settings)
