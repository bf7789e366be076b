"""A user's own terms and dynamics as plain data, so that their frames open without their code."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict
from typing import Any, NoReturn

import numpy as np
from numpy.typing import NDArray

from apfc_fem.codegen.expression import Expression, Lazy
from apfc_fem.core.errors import InputError
from apfc_fem.models.dynamics.dynamics import Dynamics
from apfc_fem.models.dynamics.sources import TracedDynamics
from apfc_fem.models.terms.local_fields import LocalFields
from apfc_fem.models.terms.term import Field, Term
from apfc_fem.models.terms.traced import TracedTerm


def lost_function(_: Any) -> NoReturn:
    raise InputError("was a Python function, which a frame can't hold; give it again", "model.eigenstrain")


def term_table(traced: TracedTerm) -> dict[str, Any]:
    term, reference = traced.term, traced.term.reference()
    return {
        "fields": [asdict(field) for field in term.fields],
        "expression": traced.numeric.plain(),
        "external": term.external,
        "eigenstrains": len(term.eigenstrains()),
        "reference": None if reference is None else np.asarray(reference).tolist(),
    }


class StoredTerm(Term):
    """The term of such a table."""

    def __init__(self, table: Mapping[str, Any]) -> None:
        self._table, self._expression = table, Expression.from_plain(table["expression"])
        self.fields, self.external = [Field(**each) for each in table["fields"]], table["external"]

    def energy(self, u: LocalFields) -> Any:
        return self._expression(Lazy(u.input))[0]

    def detuning(self, u: LocalFields, m: int) -> Any:
        return self._expression.only(1 + m)(Lazy(u.input))[0]

    def eigenstrains(self) -> Sequence[Any]:
        return [lost_function] * self._table["eigenstrains"]

    def reference(self) -> NDArray | None:
        return self._table["reference"] and np.array(self._table["reference"])


def dynamics_table(traced: TracedDynamics) -> dict[str, Any]:
    return {"mobilities": traced.mobilities.tolist(), "sources": traced.whole.plain()}


class StoredDynamics(Dynamics):
    """The dynamics of such a table."""

    def __init__(self, table: Mapping[str, Any]) -> None:
        self._mobilities, self._sources = table["mobilities"], Expression.from_plain(table["sources"])

    def mobilities(self, G: Any) -> list[float]:
        return self._mobilities

    def sources(self, u: LocalFields) -> dict[str, Any]:
        values = iter(self._sources(Lazy(u.input)))
        found: dict[str, Any] = {"eta": [next(values) + 1j * next(values) for _ in u.G]}
        for field in u.fields:
            own = [next(values) for _ in field.components]
            found |= {} if field.conserved else {field.name: own}
        return found
