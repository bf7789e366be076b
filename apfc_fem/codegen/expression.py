"""Traced arithmetic as plain data, which can be stored, and evaluated on values of any kind."""

import operator
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

from apfc_fem.codegen.functions import DERIVATIVES, apply, power
from apfc_fem.codegen.trace import Node, Trace

BINARY: dict[str, Callable[[Any, Any], Any]] = {
    "+": operator.add,
    "*": operator.mul,
    "/": operator.truediv,
    "pow": power,
}


class Lazy(dict[str, Any]):
    """Values by name. One that is missing comes from ``find``, and is kept."""

    def __init__(self, find: Callable[[str], Any], known: Mapping[str, Any] | None = None) -> None:
        super().__init__(known or {})
        self._find = find

    def __missing__(self, name: str) -> Any:
        return self.setdefault(name, self._find(name))


@dataclass(frozen=True)
class Expression:
    """Each of the ``steps`` is an operation with its operands, or an input with its name.

    Among operands and ``outputs``, an int is the number of a step, and a float is itself.
    """

    steps: tuple[tuple[Any, ...], ...]
    outputs: tuple[int | float, ...]

    @classmethod
    def of(cls, outputs: Sequence[Any], renamed: Mapping[Node, str] | None = None) -> Self:
        """Of values from one trace. The ``renamed`` ones become inputs."""
        renamed, places, steps = renamed or {}, dict[Node, int](), list[tuple[Any, ...]]()

        def operand(value: Any) -> int | float:
            return places[value] if isinstance(value, Node) else float(value)

        trace = next((each.trace for each in outputs if isinstance(each, Node)), Trace())
        for node in trace.needed(outputs, renamed):
            places[node] = len(steps)
            if node in renamed or node.op == "input":
                steps.append(("input", renamed.get(node, node.left)))
            else:
                steps.append((node.op, *(operand(it) for it in (node.left, node.right) if it is not None)))
        return cls(tuple(steps), tuple(map(operand, outputs)))

    def plain(self) -> list[Any]:
        """As JSON has it."""
        return [[list(step) for step in self.steps], list(self.outputs)]

    @classmethod
    def from_plain(cls, plain: Sequence[Any]) -> Self:
        steps, outputs = plain
        for op, *_ in steps:
            if op not in ("input", *BINARY, *DERIVATIVES):
                raise ValueError(f"{op!r} is no operation")
        return cls(tuple(map(tuple, steps)), tuple(outputs))

    @cached_property
    def inputs(self) -> frozenset[str]:
        return frozenset(step[1] for step in self.steps if step[0] == "input")

    def uses(self, names: Collection[str]) -> bool:
        return not self.inputs.isdisjoint(names)

    def __call__(self, values: Mapping[str, Any]) -> list[Any]:
        """The outputs, from the inputs by name."""
        found: list[Any] = []
        for (op, *operands), done in zip(self.steps, self._done, strict=True):
            if op == "input":
                found.append(values[operands[0]])
                continue
            given = [found[each] if isinstance(each, int) else each for each in operands]
            found.append(BINARY[op](*given) if op in BINARY else apply(given[0], op))
            for each in done:
                found[each] = None  # it may be a large array
        return [found[each] if isinstance(each, int) else each for each in self.outputs]

    def only(self, output: int) -> Self:
        return self.of(self(Lazy(Trace().input))[output : output + 1])

    def given(self, values: Mapping[str, float]) -> Self:
        """With these numbers for some of its inputs, and without what they make 0."""
        return self.of(self(Lazy(Trace().input, values)))

    @cached_property
    def _done(self) -> list[list[int]]:
        """For each step, the earlier ones that nothing needs after it."""
        last = {each: i for i, step in enumerate(self.steps) for each in step[1:] if isinstance(each, int)}
        found: list[list[int]] = [[] for _ in self.steps]
        for each in last.keys() - {output for output in self.outputs if isinstance(output, int)}:
            found[last[each]].append(each)
        return found
