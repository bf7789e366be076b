"""The gradient energy and the flow of a problem, and their derivatives, compiled."""

from collections.abc import Mapping, Sequence
from itertools import product
from pathlib import Path
from typing import Any

import basix
import numpy as np
from numpy.typing import DTypeLike, NDArray

from apfc_fem.codegen.arithmetic import equals
from apfc_fem.codegen.compiler import Function, Library, initializer, source
from apfc_fem.codegen.trace import Node, Trace
from apfc_fem.domain.mesh.cells import CELL_TYPE
from apfc_fem.fem.assembly.kernels.arguments import quadrature
from apfc_fem.fem.space.space import Space
from apfc_fem.forms.fields import Fields
from apfc_fem.forms.problem import Problem
from apfc_fem.forms.symbols import sizes, symbols

# The arrays that a kernel reads, and the test functions.
STATE, RATE, DIRECTION, TEST = range(4)

# One of those, a field, and a kind of derivative: 0 for the value, then the first ones, then the second ones.
Slot = tuple[int, int, int]


class IntegralKernels:
    """Each kernel takes the numbers, the varying values, the state, its rate, a direction and the result.

    Attributes:
        energy: The gradient energy, times the test function of the first field.
        gradient: Its variation.
        flow: That of the problem.
        tangent: The derivative of the last two along the direction, in the given ``precision``.
    """

    def __init__(self, problem: Problem, degree: int, precision: DTypeLike) -> None:
        self._problem, self._degree, self._trace = problem, degree, Trace()
        self._slots: dict[Node, Slot] = {}
        trace, (given, shift) = self._trace, symbols(problem, self._trace)
        u, rate, w = map(self._fields, (STATE, RATE, TEST))
        variation, flow = {}, {}
        self.energy = self.gradient = self.flow = self.tangent = None
        if problem.has_gradient_energy:
            density = problem.gradient_energy(u, given)
            variation = self._derivatives(density, STATE)
            self.energy, self.gradient = self._compiled({(0, 0): density}), self._compiled(variation)
        if problem.has_flow:
            flow = self._derivatives(problem.flow(u, rate, w, given), TEST)
            self.flow = self._compiled(flow)
        if both := {key: variation.get(key, 0.0) + flow.get(key, 0.0) for key in variation | flow}:
            direction = {
                node: self._slot(DIRECTION, field, kind) * (shift if array == RATE else 1.0)
                for node, (array, field, kind) in list(self._slots.items())
            }
            changes = trace.tangent([*both.values()], direction)
            self.tangent = self._compiled(dict(zip(both, changes, strict=True)), precision)

    @staticmethod
    def on(kernel: Library | None, space: Space, *arguments: NDArray) -> Function | None:
        if kernel is None:
            return None
        cells = len(space.cell_nodes), space.cell_nodes, space.volumes, space.reference_maps
        return kernel.add.bind(*cells, *arguments)

    def _slot(self, *slot: int) -> Node:
        array, field, kind = slot
        self._slots[node := self._trace.input(f"slot{slot}")] = array, field, kind
        return node

    def _fields(self, array: int) -> Fields:
        dim = self._problem.dimension
        fields, axes = range(len(self._problem.names)), range(dim)
        return self._problem.fields(
            [self._slot(array, f, 0) for f in fields],
            [[self._slot(array, f, 1 + i) for i in axes] for f in fields],
            [
                [[self._slot(array, f, 1 + dim * (1 + min(i, j)) + max(i, j)) for j in axes] for i in axes]
                for f in fields
            ],
        )

    def _derivatives(self, value: Node, array: int) -> dict[tuple[int, int], Any]:
        """Those by the slots of an array that are not 0, by their field and kind."""
        nodes = [node for node, slot in self._slots.items() if slot[0] == array]
        found = zip(nodes, self._trace.gradient(value, nodes), strict=True)
        return {self._slots[node][1:]: each for node, each in found if not equals(each, 0)}

    def _compiled(self, outputs: Mapping[tuple[int, int], Any], precision: DTypeLike = float) -> Library:
        outputs = outputs or {(0, 0): 0.0}  # a source may be constant
        problem, results = self._problem, [*outputs.values()]
        needed = [node for node in self._trace.needed(results) if node in self._slots]
        nodes = needed or [self._slot(STATE, 0, 0)]
        slots = [self._slots[node] for node in nodes]
        columns, targets = sorted({slot[:2] for slot in slots}), sorted({field for field, _ in outputs})
        tables: dict[str, Sequence[Any]] = {
            "column": [(a, problem.evolving if a == RATE else len(problem.names), f) for a, f in columns],
            "input": [(columns.index((a, f)), kind) for a, f, kind in slots],
            "target": targets,
            "output": [(targets.index(field), kind) for field, kind in outputs],
        }
        weights, shapes = _reference(problem.dimension, self._degree)
        values = {
            "dimension": problem.dimension,
            "nodes": shapes.shape[-1],
            "points": len(weights),
            "stride": len(problem.names),
            **sizes(problem),
            "second": int(any(kind > problem.dimension for *_, kind in slots)),
            "weights": initializer(weights),
            "shapes": initializer(shapes),
            "integrand": self._trace.code(results, {node: f"u[{i}]" for i, node in enumerate(nodes)}),
        }
        for name, table in tables.items():
            values |= {f"{name}_count": len(table), f"{name}s": initializer(np.array(table))}
        return Library(source(Path(__file__).with_suffix(".c"), precision, **values))


def _reference(dim: int, degree: int) -> tuple[NDArray, NDArray]:
    """The weights of the quadrature, and the shape functions, indexed [point, kind, node]."""
    points, weights = quadrature(dim, degree)
    table = basix.create_element(basix.ElementFamily.P, CELL_TYPE[dim], degree).tabulate(2, points)[..., 0]
    unit = np.eye(dim, dtype=int)
    orders = [0 * unit[0], *unit, *(first + second for first, second in product(unit, unit))]
    return weights, table[[basix.index(*order.tolist()) for order in orders]].swapaxes(0, 1)
