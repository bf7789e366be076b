"""Turns a function in plain arithmetic into C, together with its derivatives.

Differentiating backwards gives the whole gradient for a few times the cost of the function, however
many fields there are. UFL differentiates forwards, once for each field.
"""

from collections.abc import Container, Mapping, Sequence
from numbers import Real
from types import MappingProxyType
from typing import Any, ClassVar

import numpy as np

from apfc_fem.codegen.arithmetic import Complex, Symbolic, equals, whole_power
from apfc_fem.codegen.functions import DERIVATIVES, TINY, UFUNCS, apply, power


class Trace:
    """A record of operations, in which each distinct one stands once."""

    def __init__(self) -> None:
        self.nodes: list[Node] = []
        self._known: dict[tuple[str, Any, Any], Node] = {}

    def record(self, op: str, left: Any, right: Any = None) -> "Node":
        if (op, left, right) not in self._known:
            self._known[op, left, right] = Node(self, len(self.nodes), op, left, right)
            self.nodes.append(self._known[op, left, right])
        return self._known[op, left, right]

    def input(self, name: str) -> "Node":
        return self.record("input", name)

    def inputs(self, name: str, count: int) -> list["Node"]:
        """The entries of the C array ``name``."""
        return [self.input(f"{name}[{i}]") for i in range(count)]

    def gradient(self, output: Any, inputs: Sequence["Node"]) -> list[Any]:
        adjoint: dict[Node, Any] = {output: 1.0}
        for node in self.nodes[output.index :: -1] if isinstance(output, Node) else ():
            if node in adjoint:
                for operand, derivative in node.partials():
                    adjoint[operand] = adjoint.get(operand, 0.0) + derivative * adjoint[node]
        return [adjoint.get(node, 0.0) for node in inputs]

    def tangent(self, outputs: Sequence[Any], direction: Mapping["Node", Any]) -> list[Any]:
        """The change of ``outputs`` when the inputs change by ``direction``."""
        change: dict[Node, Any] = dict(direction)
        for node in self.needed(outputs):
            if node.op != "input":
                change[node] = sum(
                    derivative * change.get(operand, 0.0) for operand, derivative in node.partials()
                )
        return [change.get(output, 0.0) for output in outputs]

    def code(self, outputs: Sequence[Any], renamed: Mapping["Node", str] = MappingProxyType({})) -> str:
        """C statements that leave ``outputs`` in the array ``out``, whose ``lanes`` are ``real``."""

        def name(value: Any) -> str:
            return f"t{value.index}" if isinstance(value, Node) else f"((real){float(value)!r})"

        def computed(node: Node) -> str:
            left = name(node.left) if isinstance(node.left, Node) else f"((lanes){{0}} + {name(node.left)})"
            if node.op in "+*/":
                return f"{left} {node.op} {name(node.right)}"
            return f"lanes_pow({left}, {node.right!r})" if node.op == "pow" else f"lanes_{node.op}({left})"

        lines = [
            f"const lanes {name(node)} = "
            + (renamed.get(node, node.left) if node.op == "input" else computed(node))
            + ";"
            for node in self.needed(outputs)
        ]
        for i, output in enumerate(outputs):
            lines.append(f"out[{i}] = {'' if isinstance(output, Node) else '(lanes){0} + '}{name(output)};")
        return "\n".join(lines)

    def needed(self, outputs: Sequence[Any], known: Container["Node"] = frozenset()) -> list["Node"]:
        """All that they depend on, in order, down to the inputs and the ``known`` values."""
        needed = {output for output in outputs if isinstance(output, Node)}
        for node in self.nodes[::-1]:
            if node in needed and node not in known:
                needed.update(operand for operand in (node.left, node.right) if isinstance(operand, Node))
        return [node for node in self.nodes if node in needed]


class Node(Symbolic):
    """A traced real value: an input, or an operation on other values and on numbers."""

    FUNCTIONS: ClassVar = UFUNCS
    imag = 0.0

    def __init__(self, trace: Trace, index: int, op: str, left: Any, right: Any) -> None:
        self.trace, self.index, self.op, self.left, self.right = trace, index, op, left, right

    def partials(self) -> list[tuple["Node", Any]]:
        """Each traced operand, with the derivative of this value by it."""
        pairs: list[tuple[Any, Any]] = []
        if self.op == "+":
            pairs = [(self.left, 1.0), (self.right, 1.0)]
        elif self.op == "*":
            pairs = [(self.left, self.right), (self.right, self.left)]
        elif self.op == "/":
            pairs = [(self.left, 1.0 / self.right), (self.right, -self / self.right)]
        elif self.op == "pow":
            pairs = [(self.left, self.right * power(self.left, self.right - 1))]
        elif self.op != "input":
            pairs = [(self.left, DERIVATIVES[self.op](self.left, self))]
        return [(operand, derivative) for operand, derivative in pairs if isinstance(operand, Node)]

    @property
    def real(self) -> "Node":
        return self

    def conjugate(self) -> "Node":
        return self

    conj = conjugate

    def _commuting(self, op: str, other: Any) -> Any:
        if isinstance(other, Node):
            return self.trace.record(op, *((other, self) if other.index < self.index else (self, other)))
        if isinstance(other, complex):
            return Complex(self) + other if op == "+" else Complex(self) * other
        return self.trace.record(op, self, float(other)) if isinstance(other, Real) else NotImplemented

    def __add__(self, other: Any) -> Any:
        return self if equals(other, 0) else self._commuting("+", other)

    def __mul__(self, other: Any) -> Any:
        if other is self and self.op == "pow":
            return self**2
        return 0.0 if equals(other, 0) else self if equals(other, 1) else self._commuting("*", other)

    __radd__, __rmul__, __and__, __rand__ = __add__, __mul__, __mul__, __mul__

    def __truediv__(self, other: Any) -> Any:
        """The reciprocal is finite also where a function of position, as a divisor, overflows."""
        return self * (1 / other)

    def __rtruediv__(self, other: Any) -> Any:
        if isinstance(other, complex) or equals(other, 0):
            return other * (1 / self)
        return self.trace.record("/", float(other), self)

    def __pow__(self, exponent: Any) -> Any:
        """|η|² is no root of a root, so that it has a derivative at 0."""
        if isinstance(exponent, np.ndarray):
            return np.power(self, exponent)
        if isinstance(exponent, Node):
            return apply(exponent * apply(self + TINY, "log"), "exp")
        if self.op == "pow":
            return self.left ** (self.right * exponent)
        return whole_power(self, int(exponent)) if exponent == int(exponent) else power(self, exponent)

    def __abs__(self) -> Any:
        return self * (2 * apply(self, "step") - 1)

    def __gt__(self, other: Any) -> Any:
        return np.greater(self, other)

    def __lt__(self, other: Any) -> Any:
        return np.less(self, other)

    def __ge__(self, other: Any) -> Any:
        return np.greater_equal(self, other)

    def __le__(self, other: Any) -> Any:
        return np.less_equal(self, other)

    def __or__(self, other: Any) -> Any:
        return np.logical_or(self, other)

    def __invert__(self) -> Any:
        return 1 - self


apply.register(Node, lambda x, name: x.trace.record(name, x))
power.register(Node, lambda x, exponent: x.trace.record("pow", x, float(exponent)))
