"""The elementary functions of traced arithmetic, for NumPy and for C, with their derivatives."""

from collections.abc import Callable
from functools import singledispatch
from typing import Any

import numpy as np

# This is added to the base of a fractional power. Two derivatives of a root at 0 then still fit a float.
TINY = 1e-24


@singledispatch
def apply(x: Any, name: str) -> Any:
    """One of those functions, of numbers or arrays. Traced values and UFL register their own."""
    with np.errstate(over="ignore"):  # as in the tail of 1/(1 + exp(x))
        return 1.0 * (x > 0) if name == "step" else getattr(np, name)(x)


@singledispatch
def power(x: Any, exponent: float) -> Any:
    """The same for a power whose ``exponent`` is no whole number."""
    return np.power(x + TINY, exponent)


# The derivative of each, from its argument x and its value y. The names are those of C.
DERIVATIVES: dict[str, Callable[[Any, Any], Any]] = {
    "exp": lambda x, y: y,
    "log": lambda x, y: 1 / x,
    "sin": lambda x, y: apply(x, "cos"),
    "cos": lambda x, y: -apply(x, "sin"),
    "tan": lambda x, y: 1 + y * y,
    "sinh": lambda x, y: apply(x, "cosh"),
    "cosh": lambda x, y: apply(x, "sinh"),
    "tanh": lambda x, y: 1 - y * y,
    "asin": lambda x, y: (1 - x * x) ** -0.5,
    "acos": lambda x, y: -((1 - x * x) ** -0.5),
    "atan": lambda x, y: 1 / (1 + x * x),
    "step": lambda x, y: 0.0,  # 1 above 0, and else 0
}


def _step(x: Any) -> Any:
    return apply(x, "step")


def _log(x: Any) -> Any:
    return apply(x, "log")


def where(condition: Any, yes: Any, no: Any) -> Any:
    """Conditions are 1 or 0."""
    return condition * yes + (1 - condition) * no


# NumPy's functions of real values, in terms of those.
UFUNCS: dict[str, Callable[..., Any]] = {
    **{name.replace("a", "arc", name[0] == "a"): lambda x, name=name: apply(x, name) for name in DERIVATIVES},
    "sqrt": lambda x: x**0.5,
    "cbrt": lambda x: (_step(x) - _step(-x)) * abs(x) ** (1 / 3),
    "fabs": abs,
    "sign": lambda x: _step(x) - _step(-x),
    "exp2": lambda x: 2**x,
    "expm1": lambda x: apply(x, "exp") - 1,
    "log1p": lambda x: _log(1 + x),
    "log2": lambda x: _log(x) / np.log(2),
    "log10": lambda x: _log(x) / np.log(10),
    "arcsinh": lambda x: (2 * _step(x) - 1) * _log(abs(x) + (x * x + 1) ** 0.5),
    "arccosh": lambda x: _log(x + (x * x - 1) ** 0.5),
    "arctanh": lambda x: _log((1 + x) / (1 - x)) / 2,
    "arctan2": lambda y, x: apply(y / (x + TINY), "atan") + np.pi * _step(-x) * (1 - 2 * _step(-y)),
    "hypot": lambda x, y: (x * x + y * y) ** 0.5,
    "radians": lambda x: x * (np.pi / 180),
    "deg2rad": lambda x: x * (np.pi / 180),
    "degrees": lambda x: x * (180 / np.pi),
    "rad2deg": lambda x: x * (180 / np.pi),
    "maximum": lambda x, y: where(_step(x - y), x, y),
    "minimum": lambda x, y: where(_step(x - y), y, x),
    "heaviside": lambda x, at_zero: _step(x) + at_zero * (1 - _step(x) - _step(-x)),
    "greater": lambda x, y: _step(x - y),
    "less": lambda x, y: _step(y - x),
    "greater_equal": lambda x, y: 1 - _step(y - x),
    "less_equal": lambda x, y: 1 - _step(x - y),
    "logical_and": lambda x, y: x * y,
    "logical_or": lambda x, y: x + y - x * y,
    "logical_not": lambda x: 1 - x,
}
