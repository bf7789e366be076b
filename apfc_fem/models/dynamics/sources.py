"""The mobilities and the sources of a dynamics, traced."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from apfc_fem.codegen.arithmetic import Complex
from apfc_fem.codegen.expression import Expression, Lazy
from apfc_fem.codegen.trace import Trace
from apfc_fem.core.errors import InputError, choices
from apfc_fem.models.dynamics.dynamics import Dynamics
from apfc_fem.models.free_energy import FreeEnergy
from apfc_fem.models.terms.local_fields import LocalFields, record
from apfc_fem.models.terms.traced import hoisted, position_and_time


def _mobilities(dynamics: Dynamics, G: NDArray) -> NDArray:
    """One for each amplitude."""
    given = np.asarray(dynamics.mobilities(G))
    if given.shape not in ((), (len(G),)) or given.dtype.kind not in "fi" or not (given > 0).all():
        raise InputError(f"must give one mobility above 0, or {len(G)}, not {given}")
    return given * np.ones(len(G))


class TracedDynamics:
    """What a dynamics gave when its model was built.

    Attributes:
        whole: The source of Re η₁, Im η₁, Re η₂, …, and then of each scalar.
        rates: The same, in terms of the parts that depend on position or time alone.
        varying: Those parts, which have these ``names``.
    """

    def __init__(self, dynamics: Dynamics, free_energy: FreeEnergy) -> None:
        G, fields = free_energy.lattice.vectors, free_energy.fields
        self.mobilities = _mobilities(dynamics, G)
        sizes = {"eta": len(G)} | {it.name: len(it.components) for it in fields}

        def flat(u: LocalFields) -> list[Any]:
            given = {name: np.array(it, dtype=object).ravel() for name, it in dynamics.sources(u).items()}
            for name, values in given.items():
                if name not in sizes:
                    raise InputError(f"has a source for {name}, which is no field; {choices(name, sizes)}")
                if any(it.conserved for it in fields if it.name == name):
                    raise InputError(f"has a source for {name}, which is conserved; leave one of the two out")
                if len(values) != sizes[name]:
                    raise InputError(f"must give {sizes[name]} sources for {name}, not {len(values)}")
            eta, *others = (given.get(name, [0.0] * size) for name, size in sizes.items())
            parts = [part for z in map(Complex.of, eta) for part in (z.real, z.imag)]
            return parts + [value for each in others for value in each]

        self.whole = record(flat, G, fields).given(free_energy.parameters)
        names = hoisted(outputs := self.whole(Lazy(Trace().input)), "source")
        self.rates, self.varying = Expression.of(outputs, names), Expression.of([*names])
        self.names = [*names.values()]

    def given(self, x: Any, t: Any) -> dict[str, Any]:
        return dict(zip(self.names, self.varying(position_and_time(x, t)), strict=True))

    @property
    def has_sources(self) -> bool:
        return bool(self.whole.steps) or any(self.whole.outputs)
