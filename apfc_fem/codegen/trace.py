"""Turns a function in plain arithmetic into C, together with its derivatives.

Differentiating backwards gives the whole gradient for a few times the cost of the function, however
many fields there are. UFL differentiates forwards, once for each field.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from types import MappingProxyType
from typing import Any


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

    def inputs(self, name: str, count: int) -> list["Node"]:
        """The entries of the C array ``name``."""
        return [self.record("input", f"{name}[{i}]") for i in range(count)]

    def gradient(self, output: "Node", inputs: Sequence["Node"]) -> list[Any]:
        adjoint: dict[Node, Any] = {output: 1.0}
        for node in self.nodes[output.index :: -1]:
            if node in adjoint:
                for operand, slope in node.slopes():
                    adjoint[operand] = adjoint.get(operand, 0.0) + slope * adjoint[node]
        return [adjoint.get(node, 0.0) for node in inputs]

    def tangent(self, outputs: Sequence[Any], direction: Mapping["Node", "Node"]) -> list[Any]:
        """The change of ``outputs`` when the inputs change by ``direction``."""
        change: dict[Node, Any] = dict(direction)
        for node in self.needed(outputs):
            if node.op != "input":
                change[node] = sum(slope * change.get(operand, 0.0) for operand, slope in node.slopes())
        return [change.get(output, 0.0) for output in outputs]

    def code(self, outputs: Sequence[Any], renamed: Mapping["Node", str] = MappingProxyType({})) -> str:
        """C statements that leave ``outputs`` in the array ``out``, whose ``lanes`` are ``real``."""

        def name(value: Any) -> str:
            return f"t{value.index}" if isinstance(value, Node) else f"((real){float(value)!r})"

        def computed(node: Node) -> str:
            left = name(node.left)
            return f"{node.op}({left})" if node.right is None else f"{left} {node.op} {name(node.right)}"

        lines = [
            f"const lanes {name(node)} = "
            + (renamed.get(node, node.left) if node.op == "input" else computed(node))
            + ";"
            for node in self.needed(outputs)
        ]
        for i, output in enumerate(outputs):
            lines.append(f"out[{i}] = {'' if isinstance(output, Node) else '(lanes){0} + '}{name(output)};")
        return "\n".join(lines)

    def needed(self, outputs: Sequence[Any]) -> list["Node"]:
        """All that they depend on, in order."""
        needed = {output for output in outputs if isinstance(output, Node)}
        for node in self.nodes[::-1]:
            if node in needed:
                needed.update(operand for operand in (node.left, node.right) if isinstance(operand, Node))
        return [node for node in self.nodes if node in needed]


@dataclass(frozen=True, eq=False)
class Node:
    """A traced value: an input, a sine or a cosine, or a sum, product or quotient of values and numbers."""

    trace: Trace
    index: int
    op: str
    left: Any
    right: Any

    __array_ufunc__ = None  # so that a NumPy scalar on the left defers to the methods here

    def slopes(self) -> list[tuple["Node", Any]]:
        """Each traced operand, with the derivative of this value by it."""
        pairs: list[tuple[Any, Any]] = []
        if self.op == "+":
            pairs = [(self.left, 1.0), (self.right, 1.0)]
        elif self.op == "*":
            pairs = [(self.left, self.right), (self.right, self.left)]
        elif self.op == "/":
            pairs = [(self.left, 1.0 / self.right), (self.right, -self / self.right)]
        elif self.op == "cosine":
            pairs = [(self.left, -self.left.sin())]
        elif self.op == "sine":
            pairs = [(self.left, self.left.cos())]
        return [(operand, slope) for operand, slope in pairs if isinstance(operand, Node)]

    def cos(self) -> "Node":
        return self.trace.record("cosine", self)

    def sin(self) -> "Node":
        return self.trace.record("sine", self)

    def _commuting(self, op: str, other: Any) -> "Node":
        if isinstance(other, Node) and other.index < self.index:
            return self.trace.record(op, other, self)
        return self.trace.record(op, self, other)

    def __add__(self, other: Any) -> "Node":
        return self if other == 0 else self._commuting("+", other)

    def __mul__(self, other: Any) -> Any:
        return 0.0 if other == 0 else self if other == 1 else self._commuting("*", other)

    __radd__, __rmul__ = __add__, __mul__

    def __neg__(self) -> "Node":
        return self * -1.0

    def __sub__(self, other: Any) -> "Node":
        return self + -other

    def __rsub__(self, other: Any) -> "Node":
        return -self + other

    def __truediv__(self, other: Any) -> "Node":
        return self.trace.record("/", self, other) if isinstance(other, Node) else self * (1 / other)

    def __rtruediv__(self, other: Any) -> "Node":
        return self.trace.record("/", other, self)
