"""The local energy of a problem, its gradient and its Hessian action, compiled."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import basix
import numpy as np
from numpy.typing import DTypeLike, NDArray

from apfc_fem.codegen.compiler import Function, Library, initializer, source, widest_register
from apfc_fem.codegen.trace import Trace
from apfc_fem.domain.mesh.cells import CELL_TYPE
from apfc_fem.fem.assembly.kernels.arguments import quadrature
from apfc_fem.fem.space.space import Space
from apfc_fem.forms.problem import Problem
from apfc_fem.forms.symbols import numbers, sizes, symbols

ROWS = Path(__file__).with_name("rows.h")


def product(matrix: NDArray) -> str:
    """C for the matrix times ``in``."""
    trace = Trace()
    return trace.code(times(matrix, trace.inputs("in", matrix.shape[1])))


def times(matrix: NDArray, given: Sequence[Any]) -> list[Any]:
    """Terms with equal factors, which symmetry makes many, are added first."""
    results = []
    for row in matrix:
        _, firsts, kinds = np.unique(row.round(14), return_index=True, return_inverse=True)
        sums = [sum(given[j] for j in np.flatnonzero(kinds == kind).tolist()) for kind in range(len(firsts))]
        results.append(sum(each * float(row[first]) for each, first in zip(sums, firsts, strict=True)))
    return results


class LocalKernel:
    """Gives functions that integrate over this rank's cells. Each takes the varying values first.

    Their other arrays have owned and ghost rows.
    The Hessian works in the given ``precision``. Unless ``coupled``, it keeps only the blocks within
    each group of fields.
    """

    def __init__(
        self, problem: Problem, dimension: int, degree: int, coupled: bool, precision: DTypeLike
    ) -> None:
        trace = Trace()
        u, v = trace.inputs("u", problem.local_fields), trace.inputs("v", problem.local_fields)
        density = problem.local(problem.fields(u), symbols(problem, trace)[0])
        gradient = trace.gradient(density, u)
        action = [
            entry
            for group in ([range(problem.local_fields)] if coupled else problem.groups)
            for entry in trace.tangent([gradient[i] for i in group], {u[i]: v[i] for i in group})
        ]
        points, weights = quadrature(dimension, degree)
        element = basix.create_element(basix.ElementFamily.P, CELL_TYPE[dimension], degree)
        basis = element.tabulate(0, points)[0, :, :, 0]
        values: dict[str, Any] = {
            "register": widest_register(),
            "nodes": element.dim,
            "points": len(weights),
            "fields": problem.local_fields,
            "stride": len(problem.names),
            **sizes(problem),
            "interpolate": product(basis),
            "weigh": product(basis.T * weights),
            "weights": initializer(weights),
            "density": trace.code([density]),
            "gradient": trace.code(gradient),
        }
        path = Path(__file__).with_suffix(".c")
        self._exact = Library(source(path, float, ROWS, **values, jacobian=0, hessian_times=""))
        self._second = Library(
            source(path, precision, ROWS, **values, jacobian=1, hessian_times=trace.code(action))
        )
        self._parameters = numbers(problem)

    def energy(self, space: Space) -> Function:
        """Of the state."""
        return self._on(space, self._exact.energy)

    def add_gradient(self, space: Space) -> Function:
        """Of the state, and the array to add to."""
        return self._on(space, self._exact.add_gradient)

    def add_hessian_times(self, space: Space) -> Function:
        """Of the state, a direction, and the array to add to."""
        return self._on(space, self._second.add_hessian_times)

    def _on(self, space: Space, function: Function) -> Function:
        return function.bind(len(space.cell_nodes), space.cell_nodes, space.volumes, self._parameters)
