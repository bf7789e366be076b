"""C that takes a field from the nodes of a cell to its derivatives at the quadrature points, and back."""

import functools
from collections.abc import Sequence
from itertools import combinations_with_replacement
from typing import Any

import basix
import numpy as np

from apfc_fem.codegen.arithmetic import dot
from apfc_fem.codegen.trace import Node, Trace
from apfc_fem.domain.mesh.cells import CELL_TYPE
from apfc_fem.fem.assembly.kernels.arguments import quadrature
from apfc_fem.fem.assembly.kernels.local import times

# Values of shape functions below this are round-off.
ROUND_OFF = 1e-13


def components(dimension: int, order: int) -> list[tuple[int, ...]]:
    """The axes of each distinct derivative of this order."""
    return [*combinations_with_replacement(range(dimension), order)]


def element(dimension: int, degree: int) -> basix.finite_element.FiniteElement:
    variant = basix.LagrangeVariant.gll_warped
    return basix.create_element(
        basix.ElementFamily.P, CELL_TYPE[dimension], max(degree, 0), variant, discontinuous=True
    )


@functools.cache
def shape_code(dimension: int, degree: int) -> str:
    """``interpolate_k`` for three orders k of derivatives, and its weighted transpose ``weigh_k`` for two.

    Values at points are indexed [point, component]. ``map`` takes reference gradients to true ones.
    """
    weights, functions = quadrature(dimension, degree)[1], {}
    for order in range(3):
        trace = Trace()
        nodal = trace.inputs("nodal", element(dimension, degree).dim)
        found = _derivatives(nodal, trace.inputs("map", dimension**2), dimension, degree, order)
        functions[f"interpolate_{order}(const lanes *nodal"] = trace.code(found)
        if order < 2:
            shares = np.repeat(weights, len(found) // len(weights)).tolist()
            weighted = [each * w for each, w in zip(trace.inputs("flux", len(found)), shares, strict=True)]
            functions[f"weigh_{order}(const lanes *flux"] = trace.code(
                trace.gradient(dot(weighted, found), nodal)
            )
    return "\n".join(
        f"INLINE void {head}, const lanes *map, lanes *out) {{\n{body}\n}}"
        for head, body in functions.items()
    )


def _derivatives(nodal: Sequence[Node], map_: Sequence[Node], dim: int, degree: int, order: int) -> list[Any]:
    """Each is a polynomial of a lower degree, so it is mapped at its few nodes, and not at every point."""
    found: dict[tuple[int, ...], Sequence[Any]] = {(): nodal}
    for k in range(order):
        slopes = _table(dim, degree - k, element(dim, degree - k - 1).points)[1:]
        for axes in components(dim, k + 1):
            reference = zip(*(times(slope, found[axes[:-1]]) for slope in slopes), strict=True)
            found[axes] = [dot(map_[axes[-1] * dim :][:dim], each) for each in reference]
    values = _table(dim, degree - order, quadrature(dim, degree)[0])[0]
    at_points = [times(values, found[axes]) for axes in components(dim, order)]
    return [each for point in zip(*at_points, strict=True) for each in point]


def _table(dim: int, degree: int, points: Any) -> Any:
    """Indexed [value or reference derivative, point, node]."""
    table = element(dim, degree).tabulate(1, points)[..., 0]
    return np.where(abs(table - table.round()) < ROUND_OFF, table.round(), table)
