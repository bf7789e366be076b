"""Writes the table of what goes with what into docs/methods.md, from what the parts themselves declare."""

import re
from pathlib import Path

import apfc_fem as apfc
from apfc_fem.core.support import Feature
from apfc_fem.models.amplitude import FULL_KERNEL
from apfc_fem.models.dynamics.phase_field import PhaseField
from apfc_fem.models.front import FrontMotion
from apfc_fem.setup import requirements
from apfc_fem.setup.backends import backend_of

PAGE = Path(__file__).parents[1] / "docs/methods.md"
METHODS = ("fem", "spectral", "finite-difference")


def supported(**options):
    return frozenset.intersection(
        *(it.supports for it in backend_of(apfc.SolverOptions(**options)).choices())
    )


def settings():
    """What each further setting supports."""
    return {
        **{f'linear = "{name}"': supported(linear=name) for name in ("petsc", "direct")},
        **{f'scheme = "{name}"': requirements.scheme_choice(name).supports for name in ("midpoint", "imex")},
        **{
            f'basis = "{name}"': requirements.basis_choice(name).supports
            for name in ("plain", "rotated", "polar")
        },
        "degree = 1": requirements.LINEAR_ELEMENTS.supports,
        "symmetry_reduction": requirements.SYMMETRY_REDUCTION.supports,
        'kernel = "full"': FULL_KERNEL.supports,
        "equilibrium": apfc.Equilibrium.supports,
        "hydrodynamics": apfc.Hydrodynamics.supports,
        "phase_field": PhaseField.supports,
        'type = "front"': FrontMotion.supports,
    }


def table():
    rows = [["", *(f"`{name}`" for name in METHODS), "Also refused with"], ["---"] * (len(METHODS) + 2)]
    for feature in Feature:
        able = [feature in supported(method=name) for name in METHODS]
        others = [name for name, supports in settings().items() if feature not in supports]
        refusing = ", ".join(f"`{name}`" for name in others if able[0] or not name.startswith("linear"))
        rows.append(
            [feature.value[0].upper() + feature.value[1:], *("Yes" if it else "No" for it in able), refusing]
        )
    return "\n".join(f"| {' | '.join(row)} |" for row in rows)


def page():
    return re.sub(
        r"(?s)(<!-- support -->\n).*(<!-- end of support -->)", rf"\1{table()}\n\2", PAGE.read_text()
    )


if __name__ == "__main__":
    PAGE.write_text(page())
