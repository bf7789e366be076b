"""How steps are taken and solved."""

from collections.abc import Mapping
from dataclasses import field, replace
from typing import Annotated, Any, Self

from pydantic import BeforeValidator

from apfc_fem.errors import InputError
from apfc_fem.forms.system import System
from apfc_fem.validation import Count, Flag, Positive, description, one_of

# The distance allowed between predictor and result, as a share of the crystal's amplitude.
TOLERANCE = 0.01
# The IMEX step, in units of the fastest local time. The scheme slows all motion by about this share.
IMEX_STEP = 0.05


@description
class TimeOptions:
    """The ``[time]`` table, less ``end``. Steps are automatic unless ``dt`` fixes them."""

    scheme: Annotated[str, one_of("bdf2", "imex")] = "bdf2"
    tolerance: Positive | None = None
    dt: Positive | None = None
    energy_check: Flag = True

    def __post_init__(self) -> None:
        if self.tolerance is not None and self.tolerance >= 1:
            problem = f"is a share of the crystal's amplitude, and must be below 1, not {self.tolerance:g}"
            raise InputError(problem, "tolerance")

    def _filled(self, system: System) -> Self:
        filled = replace(self, tolerance=self.tolerance or TOLERANCE)
        if self.scheme == "imex" and self.dt is None:
            return replace(filled, dt=float(f"{IMEX_STEP / system.fastest_rate:.1g}"))
        return filled


def _petsc_table(options: Any) -> dict[str, Any]:
    if not isinstance(options, Mapping):
        raise ValueError(f"must be a table such as {{ ksp_rtol = 1e-4 }}, not {options!r}")
    for name, value in options.items():
        if not isinstance(value, str | int | float):
            raise InputError(f"must be a number, a string, true or false, not {value!r}", str(name))
        if not str(name).lstrip("-").isidentifier() or not str(name).isascii():
            raise InputError("is not the name of a PETSc option", str(name))
    return {str(name).lstrip("-"): value for name, value in options.items()}


def _fill(value: Any) -> int:
    if isinstance(value, bool) or value not in range(4):
        raise ValueError(f"must be 0, 1, 2 or 3, not {value!r}")
    return int(value)


@description
class SolverOptions:
    """The ``[solver]`` table."""

    method: Annotated[str, one_of("fem", "spectral", "finite-difference")] = "fem"
    linear: Annotated[str, one_of("iterative", "direct")] = "iterative"
    fill: Annotated[int, BeforeValidator(_fill)] | None = None
    petsc: Annotated[dict[str, Any], BeforeValidator(_petsc_table)] = field(default_factory=dict)
    threads: Count | None = None

    def _filled(self, dimension: int) -> Self:
        # In 3D, fill costs more than it saves.
        return self if self.fill is not None else replace(self, fill=1 if dimension == 2 else 0)
