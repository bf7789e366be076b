"""The local energy of a system, its gradient and its Hessian action, compiled."""

import basix
import numpy as np
from numpy.typing import NDArray

from apfc_fem.forms.system import System
from apfc_fem.forms.weak import quadrature_degree
from apfc_fem.mesh.cells import CELL_TYPE
from apfc_fem.mesh.space import Space
from apfc_fem.solver.kernels.compiler import Library, source
from apfc_fem.solver.kernels.trace import Trace


class LocalKernel:
    """Integrates over this rank's cells. Arrays have a row for each owned and each ghost node.

    Unless ``coupled``, the Hessian keeps only the blocks within each group of fields.
    """

    def __init__(self, system: System, dimension: int, degree: int, coupled: bool) -> None:
        trace = Trace()
        u, v = trace.inputs("u", system.evolving), trace.inputs("v", system.evolving)
        density = system.local(u, trace.inputs("p", len(system.parameters)))
        gradient = trace.gradient(density, u)
        action = [
            entry
            for group in ([range(system.evolving)] if coupled else system.groups)
            for entry in trace.tangent([gradient[i] for i in group], {u[i]: v[i] for i in group})
        ]
        points, weights = basix.make_quadrature(CELL_TYPE[dimension], quadrature_degree(degree))
        basis = basix.create_element(basix.ElementFamily.P, CELL_TYPE[dimension], degree).tabulate(0, points)
        code = source(
            "local.c",
            nodes=basis.shape[2],
            points=len(weights),
            fields=system.evolving,
            stride=len(system.names),
            parameters=len(system.parameters),
            basis=_initializer(basis[0, :, :, 0]),
            weights=_initializer(weights / weights.sum()),
            density=trace.code([density]),
            gradient=trace.code(gradient),
            hessian_times=trace.code(action),
        )
        self._library = Library(code)
        self._parameters = np.array(system.parameters, dtype=float)

    def _cells(self, space: Space) -> tuple[int, NDArray, NDArray, NDArray]:
        return len(space.cell_nodes), space.cell_nodes, space.volumes, self._parameters

    def energy(self, space: Space, state: NDArray) -> float:
        return self._library.energy(*self._cells(space), state)

    def add_gradient(self, space: Space, state: NDArray, y: NDArray) -> None:
        self._library.add_gradient(*self._cells(space), state, y)

    def add_hessian_times(self, space: Space, state: NDArray, x: NDArray, y: NDArray) -> None:
        self._library.add_hessian_times(*self._cells(space), state, x, y)


def _initializer(table: NDArray) -> str:
    return repr(table.tolist()).replace("[", "{").replace("]", "}")
