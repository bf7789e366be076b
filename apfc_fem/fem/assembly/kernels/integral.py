"""The gradient energy and the flow of a problem, and their derivatives, compiled."""

from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from apfc_fem.codegen.arithmetic import equals
from apfc_fem.codegen.compiler import Function, Library, initializer, source, widest_register
from apfc_fem.codegen.trace import Node, Trace
from apfc_fem.fem.assembly.kernels.arguments import quadrature
from apfc_fem.fem.assembly.kernels.local import ROWS
from apfc_fem.fem.assembly.kernels.shapes import components, element, shape_code
from apfc_fem.fem.space.space import Space
from apfc_fem.forms.fields import Fields
from apfc_fem.forms.problem import Problem
from apfc_fem.forms.symbols import sizes, symbols

# The arrays that a kernel reads, and the test functions.
STATE, RATE, DIRECTION, TEST = range(4)
# The fields that ``rows.h`` moves at once.
GROUP = 4

# The axes of a derivative, in order. With one of the arrays and a field, they make a slot.
Axes = tuple[int, ...]
Slot = tuple[int, int, Axes]


class IntegralKernels:
    """Each kernel takes the numbers, the varying values, the state, its rate, a direction and the result.

    Attributes:
        energy: The gradient energy, times the test function of the first field.
        gradient: Its variation.
        flow: That of the problem.
        tangent: The derivative of the last two along the direction, in the given ``precision``. The Hessian
            of the local energy needs the same values at the same points, so it is included. Unless
            ``coupled``, that keeps only the blocks within each group of fields.
    """

    def __init__(self, problem: Problem, degree: int, coupled: bool, precision: DTypeLike) -> None:
        self._problem, self._degree, self._trace = problem, degree, Trace()
        self._slots: dict[Node, Slot] = {}
        trace, (given, shift) = self._trace, symbols(problem, self._trace)
        u, rate, w = map(self._fields, (STATE, RATE, TEST))
        variation, flow = {}, {}
        self.energy = self.gradient = self.flow = self.tangent = None
        if problem.has_gradient_energy:
            density = problem.gradient_energy(u, given)
            variation = self._derivatives(density, STATE)
            self.energy, self.gradient = self._compiled({(0, ()): density}), self._compiled(variation)
        if problem.has_flow:
            flow = self._derivatives(problem.flow(u, rate, w, given), TEST)
            self.flow = self._compiled(flow)
        if both := {key: variation.get(key, 0.0) + flow.get(key, 0.0) for key in variation | flow}:
            direction = {
                node: self._slot(DIRECTION, field, axes) * (shift if array == RATE else 1.0)
                for node, (array, field, axes) in list(self._slots.items())
            }
            changes = dict(zip(both, trace.tangent([*both.values()], direction), strict=True))
            local = self._derivatives(problem.local(u, given), STATE)
            for group in [range(problem.local_fields)] if coupled else problem.groups:
                own = {u.value[i]: direction[u.value[i]] for i in group}
                actions = trace.tangent([local.get((i, ()), 0.0) for i in group], own)
                for i, action in zip(group, actions, strict=True):
                    changes[i, ()] = changes.get((i, ()), 0.0) + action
            self.tangent = self._compiled(changes, precision)

    @staticmethod
    def on(kernel: Library | None, space: Space, *arguments: NDArray) -> Function | None:
        if kernel is None:
            return None
        cells = len(space.cell_nodes), space.cell_nodes, space.volumes, space.reference_maps
        return kernel.add.bind(*cells, *arguments)

    def _slot(self, array: int, field: int, axes: Iterable[int] = ()) -> Node:
        slot = array, field, tuple(sorted(axes))
        self._slots[node := self._trace.input(f"slot{slot}")] = slot
        return node

    def _fields(self, array: int) -> Fields:
        fields, axes = range(len(self._problem.names)), range(self._problem.dimension)
        return self._problem.fields(
            [self._slot(array, f) for f in fields],
            [[self._slot(array, f, [i]) for i in axes] for f in fields],
            [[[self._slot(array, f, [i, j]) for j in axes] for i in axes] for f in fields],
        )

    def _derivatives(self, value: Node, array: int) -> dict[tuple[int, Axes], Any]:
        """Those by the slots of an array that are not 0, by their field and axes."""
        nodes = [node for node, slot in self._slots.items() if slot[0] == array]
        found = zip(nodes, self._trace.gradient(value, nodes), strict=True)
        return {self._slots[node][1:]: each for node, each in found if not equals(each, 0)}

    def _compiled(self, outputs: Mapping[tuple[int, Axes], Any], precision: DTypeLike = float) -> Library:
        outputs = outputs or {(0, ()): 0.0}  # a source may be constant
        problem, dim, stride = self._problem, self._problem.dimension, len(self._problem.names)
        needed = {it: self._slots[it] for it in self._trace.needed([*outputs.values()]) if it in self._slots}
        widths = {STATE: stride, RATE: rate_width(problem), DIRECTION: stride, TEST: stride}
        sources, trials, inputs = _layout(needed.values() or [(STATE, 0, ())], widths, dim)
        targets, tests, results = _layout([(TEST, *key) for key in outputs], widths, dim)
        renamed = {node: f"u[{inputs.index(slot)}]" for node, slot in needed.items()}
        values = {
            "register": widest_register(),
            "dimension": dim,
            "nodes": element(dim, self._degree).dim,
            "points": len(quadrature(dim, self._degree)[1]),
            "fields": min(GROUP, stride),
            "stride": stride,
            "rates": widths[RATE],
            **sizes(problem),
            "inputs": len(inputs),
            "outputs": len(results),
            "shapes": shape_code(dim, self._degree),
            "integrand": self._trace.code([outputs.get(slot[1:], 0.0) for slot in results], renamed),
        }
        tables = {"source": sources, "target": targets[:, 1], "trial": trials, "test": tests}
        for name, table in tables.items():
            values |= {f"{name}_count": len(table), f"{name}s": initializer(table)}
        return Library(source(Path(__file__).with_suffix(".c"), precision, ROWS, **values))


def rate_width(problem: Problem) -> int:
    """The columns of the rate, as the kernels read it."""
    return max(problem.evolving, GROUP)


def _layout(
    slots: Iterable[Slot], widths: Mapping[int, int], dim: int
) -> tuple[NDArray, NDArray, list[Slot]]:
    """The two tables of ``integral.c`` that reach these slots, and all the slots that those then fill."""
    groups: list[tuple[int, int]] = []
    table, filled = [], list[Slot]()
    for array, field, order in sorted({(array, field, len(axes)) for array, field, axes in slots}):
        if not groups or groups[-1][0] != array or field >= groups[-1][1] + GROUP:
            groups.append((array, max(0, min(field, widths[array] - GROUP))))
        table.append((order, len(groups) - 1, field - groups[-1][1], len(filled)))
        filled += [(array, field, axes) for axes in components(dim, order)]
    return np.array(groups), np.array(sorted(table)), filled
