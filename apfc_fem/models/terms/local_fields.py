"""The argument ``u`` of a term, and the tracing of a function of it."""

import traceback
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from apfc_fem.codegen.arithmetic import Complex, TraceError, symbols
from apfc_fem.codegen.expression import Expression, Lazy
from apfc_fem.codegen.trace import Node, Trace
from apfc_fem.core.errors import InputError, choices
from apfc_fem.models.terms.term import Field

AXES = "xyz"
# The names of what every model has. "n3" is the mean of the cube of the density waves over a unit cell.
GIVEN = ("eta", "Phi", "n3", "x", "t", "G", "coefficient", "grad")
# Frames of a traceback in these folders are not the user's.
LIBRARIES = str(Path(__file__).parents[2]), str(Path(np.__file__).parent)


def part_names(count: int, field: str = "eta") -> list[str]:
    """Re η₁, Im η₁, Re η₂, …, as the inputs of an expression and the output name them."""
    return [f"{field}{m + 1}_{part}" for m in range(count) for part in ("re", "im")]


def derivative_name(name: str, axis: int) -> str:
    return f"{name},{AXES[axis]}"


class PointValues(NamedTuple):
    """The fields at some ``points`` at one time, with a row for each point."""

    eta: NDArray
    scalars: NDArray
    points: NDArray
    time: float


class LocalFields:
    """The fields at a point, or at many. They are looked up in ``values``, by the names of their components.

    Attributes:
        G: The reciprocal vectors, a row for each amplitude.
        grad: Gives the gradient of an expression of the fields and the position.
    """

    def __init__(
        self,
        G: NDArray,
        fields: Sequence[Field],
        values: Mapping[str, Any],
        grad: Callable[[Any], Any] | None = None,
    ) -> None:
        self.G, self._fields, self._values = G, {it.name: it for it in fields}, values
        if grad is not None:
            self.grad = grad

    @property
    def eta(self) -> NDArray:
        parts = [self._values[name] for name in part_names(len(self.G))]
        return symbols(np.array([a + 1j * b for a, b in zip(parts[::2], parts[1::2], strict=True)]))

    @property
    def x(self) -> NDArray:
        return symbols(np.array([self._values[axis] for axis in AXES[: self.G.shape[1]]]))

    @property
    def fields(self) -> list[Field]:
        """Those of all terms."""
        return [*self._fields.values()]

    def input(self, name: str) -> Any:
        """The value that an expression knows by this name."""
        field, _, axis = name.partition(",")
        return self.grad(self._values[field])[AXES.index(axis)] if axis else self._values[name]

    def coefficient(self, name: str) -> Any:
        """One of the model's: ``C``, ``D``, ``uniform``, or ``stiffness1``, …, which are AΓₘ."""
        return self._values[f"model.{name}"]

    def __getattr__(self, name: str) -> Any:
        if name in ("Phi", "n3", "t"):
            return self._values[name]
        if (field := vars(self).get("_fields", {}).get(name)) is None:
            known = [*(it for it in GIVEN if it != name), *vars(self).get("_fields", ())]
            raise AttributeError(f"u has no {name} here; {choices(name, known)}")
        found = [self._values[component] for component in field.components]
        return symbols(np.array(found)) if isinstance(field.value, tuple) else found[0]


def record(
    function: Callable[[LocalFields], Sequence[Any]], G: NDArray, fields: Sequence[Field]
) -> Expression:
    """The real values that ``function`` returns. Raises an InputError that shows what can't be traced."""
    trace, gradients = Trace(), list[NDArray]()
    names = [*part_names(len(G)), "Phi", *(name for field in fields for name in field.components)]

    def derivative(value: Any, axis: int) -> Any:
        if isinstance(value, Complex):
            return Complex(derivative(value.real, axis), derivative(value.imag, axis))
        if any(
            node.op == "input" and ("," in node.left or node.left == "n3") for node in trace.needed([value])
        ):
            raise TraceError("the gradient of a gradient, or of n3, is not available; bring a further field")
        seeds: dict[Node, Any] = {trace.input(it): trace.input(derivative_name(it, axis)) for it in names}
        return trace.tangent([value], seeds | {trace.input(AXES[axis]): 1.0})[0]

    def grad(value: Any) -> NDArray:
        given = np.array(value, dtype=object)
        found = [[derivative(each, axis) for axis in range(G.shape[1])] for each in given.flat]
        gradients.append(np.array(found, dtype=object).reshape(*given.shape, -1))
        return symbols(gradients[-1].copy())

    try:
        expression = Expression.of([*map(_real, function(LocalFields(G, fields, Lazy(trace.input), grad)))])
        _compare(expression, function, G, fields, iter(gradients))
    except InputError:
        raise
    except Exception as error:
        own = [
            it for it in traceback.extract_tb(error.__traceback__) if not it.filename.startswith(LIBRARIES)
        ]
        line = f"{Path(own[-1].filename).name}, line {own[-1].lineno}: {own[-1].line}\n" if own else ""
        cause = error.__cause__ if isinstance(error.__cause__, TraceError) else error
        raise InputError(f"can't be traced: {line}{cause}") from error
    return expression


def _real(value: Any) -> Any:
    value = value.item() if isinstance(value, np.ndarray | np.generic) and value.size == 1 else value
    if isinstance(value, Complex | complex):
        raise InputError("returns a complex value; take its .real, or abs(...) ** 2")
    if not isinstance(value, Node | float | int):
        cure = "add up its entries" if isinstance(value, np.ndarray | list | tuple) else "return it"
        raise InputError(f"must give one real value, not {type(value).__name__}; {cure}")
    return value


def _compare(
    expression: Expression,
    function: Callable[[LocalFields], Sequence[Any]],
    G: NDArray,
    fields: Sequence[Field],
    gradients: Iterator[NDArray],
) -> None:
    """With what the function makes of plain numbers. NumPy can lose a part of an array of symbols."""
    random = np.random.default_rng(0)
    values = Lazy(lambda _: np.float64(random.uniform(0.1, 0.3)))

    def number(value: Any) -> Any:
        if isinstance(value, Complex):
            return complex(number(value.real), number(value.imag))
        return Expression.of([value])(values)[0]

    def grad(_: Any) -> NDArray:
        return np.array([*map(number, (traced := next(gradients)).flat)]).reshape(traced.shape)

    with np.errstate(all="ignore"):
        expected = np.hstack(function(LocalFields(G, fields, values, grad)))
        if not np.allclose(expression(values), expected, rtol=1e-8, atol=1e-11, equal_nan=True):
            raise InputError(
                "gives another result on symbols than on numbers; take .real, .imag and norms of single "
                "entries such as u.eta[0], not of arrays, and use no random numbers"
            )
