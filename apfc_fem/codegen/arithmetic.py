"""Complex numbers and vectors whose parts may be anything: numbers, arrays, UFL, or traced values."""

import operator
from collections.abc import Callable, Iterable, Mapping
from typing import Any, ClassVar, NoReturn

import numpy as np

from apfc_fem.codegen.functions import UFUNCS, apply, where

OPERATORS: dict[str, Callable[..., Any]] = {
    "add": operator.add,
    "subtract": operator.sub,
    "multiply": operator.mul,
    "divide": operator.truediv,
    "power": operator.pow,
    "float_power": operator.pow,
    "negative": operator.neg,
    "positive": operator.pos,
    "absolute": abs,
    "square": lambda x: x * x,
    "reciprocal": lambda x: 1 / x,
    "conjugate": lambda x: x.conjugate(),
}


class TraceError(TypeError):
    """An operation that needs a number, on a value that stands for all numbers. It names the cure."""


def equals(value: Any, number: float) -> bool:
    """Whether it is that plain number."""
    return isinstance(value, int | float) and value == number


def _each(function: Callable[..., Any], *inputs: Any) -> Any:
    """The function of each entry, with broadcasting."""
    return symbols(np.frompyfunc(function, len(inputs), 1)(*(np.array(it, dtype=object) for it in inputs)))


def _clip(x: Any, low: Any = None, high: Any = None) -> Any:
    for bound, function in ((low, np.maximum), (high, np.minimum)):
        if not (bound is None or equals(bound, np.inf) or equals(bound, -np.inf)):
            x = function(x, bound)
    return x


# NumPy's own versions of these would need numbers.
REPLACED: dict[Any, Callable[..., Any]] = {
    np.where: lambda *given: _each(where, *given),
    np.clip: _clip,
    np.angle: lambda z: np.arctan2(z.imag, z.real),
    np.linalg.norm: lambda x, *more, **named: np.linalg.norm(np.asarray(abs(x)), *more, **named),
}


class Symbols(np.ndarray):
    """An array of symbols. NumPy takes a plain one for real, and would give 0 as its imaginary part."""

    real = property(lambda self: _each(np.real, self))
    imag = property(lambda self: _each(np.imag, self))

    def __array_ufunc__(self, ufunc: np.ufunc, method: Any, *inputs: Any, **options: Any) -> Any:
        if method == "__call__" and ufunc.__name__ in UFUNCS and not options:
            return _each(ufunc, *inputs)
        if "out" in options:
            options["out"] = tuple(map(np.asarray, options["out"]))
        return symbols(getattr(ufunc, method)(*map(np.asarray, inputs), **options))

    def __array_function__(self, function: Any, types: Any, arguments: Any, options: Any) -> Any:
        if function in REPLACED:
            return REPLACED[function](*arguments, **options)
        return symbols(super().__array_function__(function, (Symbols,), arguments, options))


def symbols(value: Any) -> Any:
    """An array of objects as ``Symbols``, and anything else as it is."""
    return value.view(Symbols) if isinstance(value, np.ndarray) and value.dtype == object else value


class Symbolic:
    """What lets NumPy's functions take a value that is no number."""

    FUNCTIONS: ClassVar[Mapping[str, Callable[..., Any]]]

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> Any:
        function = (OPERATORS | dict(self.FUNCTIONS)).get(ufunc.__name__)
        if function is None or method != "__call__" or options:
            raise TraceError(
                f"np.{ufunc.__name__} can't take this value; use arithmetic or a smooth function"
            )
        if any(np.ndim(each) for each in inputs if not isinstance(each, Symbolic)):
            return _each(function, *inputs)
        return function(
            *(each.item() if isinstance(each, np.generic | np.ndarray) else each for each in inputs)
        )

    def __array_function__(self, function: Any, _: Any, arguments: Any, options: Any) -> Any:
        return REPLACED.get(function, function.__wrapped__)(*arguments, **options)

    def __getattr__(self, name: str) -> Any:
        """On an array of such values, NumPy calls the method that has the name of its function."""
        if name not in self.FUNCTIONS:
            raise AttributeError(name)
        return lambda *others: self.FUNCTIONS[name](self, *others)

    def __bool__(self) -> NoReturn:
        raise TraceError(
            "an if, a min or a max needs one number, but a field has many; use np.where(condition, a, b), "
            "np.minimum, np.maximum, or a smooth step such as np.tanh"
        )

    def __float__(self) -> NoReturn:
        raise TraceError("a field is no plain number; use NumPy's functions, as in np.exp for math.exp")

    def __eq__(self, other: object) -> NoReturn:
        raise TraceError("a field can't be tested for equality; use np.where with < or >")

    __hash__ = object.__hash__

    def __pos__(self) -> Any:
        return self

    def __neg__(self: Any) -> Any:
        return self * -1.0

    def __sub__(self: Any, other: Any) -> Any:
        return self + -other

    def __rsub__(self: Any, other: Any) -> Any:
        return -self + other

    def __rpow__(self: Any, base: Any) -> Any:
        return np.exp(self * np.log(base).item())


def whole_power(x: Any, exponent: int) -> Any:
    if exponent < 0:
        return 1 / whole_power(x, -exponent)
    if exponent < 2:
        return x if exponent else 1.0
    half = whole_power(x, exponent // 2)
    return half * half * x if exponent % 2 else half * half


def _times(first: Any, second: Any) -> Any:
    return 0.0 if equals(first, 0) or equals(second, 0) else first * second


def _exp(z: "Complex") -> "Complex":
    return Complex(apply(z.imag, "cos"), apply(z.imag, "sin")) * apply(z.real, "exp")


class Complex(Symbolic):
    """A complex number with these two parts."""

    FUNCTIONS: ClassVar = {
        "exp": _exp,
        "cosh": lambda z: (_exp(z) + _exp(-z)) / 2,
        "sinh": lambda z: (_exp(z) - _exp(-z)) / 2,
        "cos": lambda z: np.cosh(1j * z),
        "sin": lambda z: -1j * np.sinh(1j * z),
    }

    def __init__(self, real: Any, imag: Any = 0.0) -> None:
        self.real, self.imag = real, imag

    @staticmethod
    def of(value: Any) -> "Complex":
        if isinstance(value, Complex):
            return value
        return Complex(value.real, value.imag) if isinstance(value, complex) else Complex(value)

    def conjugate(self) -> "Complex":
        return Complex(self.real, -self.imag)

    conj = conjugate

    def __abs__(self) -> Any:
        return abs2(self) ** 0.5

    def __add__(self, other: Any) -> Any:
        if isinstance(other, np.ndarray):
            return NotImplemented
        other = Complex.of(other)
        return Complex(self.real + other.real, self.imag + other.imag)

    def __mul__(self, other: Any) -> Any:
        if isinstance(other, np.ndarray):
            return NotImplemented
        other = Complex.of(other)
        a, b, c, d = self.real, self.imag, other.real, other.imag
        return Complex(_times(a, c) - _times(b, d), _times(a, d) + _times(b, c))

    __radd__, __rmul__ = __add__, __mul__

    def __truediv__(self, other: Any) -> Any:
        return self * (1 / other)

    def __rtruediv__(self, other: Any) -> Any:
        return self.conjugate() * (1 / abs2(self)) * other

    def __pow__(self, exponent: Any) -> Any:
        if isinstance(exponent, Symbolic) or exponent != int(exponent):
            raise TraceError("a complex value takes only whole powers; raise its abs() instead")
        return whole_power(self, int(exponent))


def dot(first: Iterable[Any], second: Iterable[Any]) -> Any:
    """Σ aᵢbᵢ, with no conjugate."""
    return sum(p * q for p, q in zip(first, second, strict=True))


def inner(first: Any, second: Any) -> Any:
    """Re a*b, summed over the entries of vectors and matrices."""
    if isinstance(first, list | tuple):
        return sum(inner(p, q) for p, q in zip(first, second, strict=True))
    a, b = Complex.of(first), Complex.of(second)
    return _times(a.real, b.real) + _times(a.imag, b.imag)


def abs2(value: Any) -> Any:
    """|a|², summed in the same way."""
    return inner(value, value)
