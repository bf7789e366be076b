"""The residual of a problem and its derivative in a basis with carriers, compiled."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import basix
import numpy as np
from numpy.typing import DTypeLike, NDArray

from apfc_fem.codegen.compiler import Library, initializer, source, widest_register
from apfc_fem.codegen.trace import Node, Trace
from apfc_fem.domain.mesh.cells import CELL_TYPE
from apfc_fem.fem.assembly.kernels.arguments import quadrature
from apfc_fem.fem.assembly.kernels.local import ROWS, product
from apfc_fem.fem.space.carriers import Basis, Carriers
from apfc_fem.fem.space.space import Space
from apfc_fem.forms.carriers import from_polar, polar_change, seams, with_carriers
from apfc_fem.forms.fields import Fields
from apfc_fem.forms.problem import Problem
from apfc_fem.forms.symbols import sizes, symbols

# A corner lies on a wall if the mean gradient of its hat function is above this share of the largest.
ROUND_OFF = 1e-9


class EnvelopeKernels:
    """Both take the ``cells``, the numbers, the varying values, the state, a second array, and the result.

    Attributes:
        exact: Its ``add`` gives the residual at a rate, and returns L. It also has ``add_mass``.
        tangent: Its ``add`` gives the derivative along a direction, in the given ``precision``.
    """

    def __init__(self, problem: Problem, basis: Basis, degree: int, precision: DTypeLike) -> None:
        self._problem, self._basis, self._degree, self.precision = problem, basis, degree, precision
        dim, trace = problem.dimension, Trace()
        self._trace, (constants, shift) = trace, symbols(problem, trace)
        self._u, self._v, w = (trace.inputs(name, len(problem.names) * (1 + dim)) for name in "uvw")
        *wavevectors, divergence = _rows(trace.inputs("c", (len(basis.vectors) + 1) * dim), dim)
        u, moving, test = map(self._jet, (self._u, self._v, w))
        if basis.polar:
            envelopes, whole = from_polar(problem, u)
            density = problem.density(envelopes, constants, whole)
            moving, test = (polar_change(problem, u, each) for each in (moving, test))
        else:
            density = problem.density(with_carriers(problem, u, wavevectors), constants)
            density += seams(problem, u, _rows(trace.inputs("t", dim * dim), dim), divergence)
        variation, direction = trace.gradient(density, self._u), dict(zip(self._u, self._v, strict=True))

        def with_dissipation(terms: Sequence[Any], state: Fields, rate: Sequence[Any]) -> list[Any]:
            more = trace.gradient(problem.dissipation(state, problem.fields(rate), test), w)
            return [first + second for first, second in zip(terms, more, strict=True)]

        self.exact = self._compiled([*with_dissipation(variation, u, moving.value), density], float, True)
        changes = with_dissipation(
            trace.tangent(variation, direction), moving, [shift * it for it in moving.value]
        )
        self.tangent = self._compiled([*changes, 0.0], precision, False)

    def _jet(self, slots: Sequence[Node]) -> Fields:
        fields = _rows(slots, 1 + self._problem.dimension)
        return self._problem.fields([field[0] for field in fields], [field[1:] for field in fields])

    def _compiled(self, outputs: Sequence[Any], precision: DTypeLike, exact: bool) -> Library:
        problem, dim = self._problem, self._problem.dimension
        points, weights = quadrature(dim, self._degree)
        element = basix.create_element(basix.ElementFamily.P, CELL_TYPE[dim], self._degree)
        shares = np.column_stack([1 - points.sum(axis=1), points])
        gradients = element.tabulate(1, basix.geometry(CELL_TYPE[dim]))[1:, :, :, 0].swapaxes(0, 1)
        matrices = {
            "interpolate": (element.tabulate(0, points)[0, :, :, 0], weights),
            "differentiate": (gradients.reshape(-1, element.dim).round(12), 1),
            "spread": (shares, weights),
        }
        values: dict[str, Any] = {
            "register": widest_register(),
            "dimension": dim,
            "nodes": element.dim,
            "points": len(weights),
            "fields": len(problem.names),
            "stride": len(problem.names),
            "evolving": problem.evolving,
            "count": len(self._basis.vectors),
            "coefficient_fields": len(problem.coefficient_fields),
            **sizes(problem),
            "weights": initializer(weights),
            "shares": initializer(shares),
            "integrand": self._trace.code(outputs),
            "exact": int(exact),
            "polar": int(self._basis.polar),
            "relabeled": int(self._basis.relabeling is not None),
            **{name: initializer(table) for name, table in self._basis.exchanges.items()},
        }
        for name, (matrix, scale) in matrices.items():
            values |= {name: product(matrix), f"{name}_back": product(matrix.T * scale)}
        needed = set(self._trace.needed(outputs))
        for name, slots in (("state", self._u), ("second", self._v)):
            fields, kinds = np.divmod([i for i, slot in enumerate(slots) if slot in needed], 1 + dim)
            count = problem.evolving if fields.max() < problem.evolving else len(problem.names)
            values |= {f"{name}_fields": count, f"{name}_sloped": int(kinds.any())}
        return Library(source(Path(__file__).with_suffix(".c"), precision, ROWS, **values))

    def cells(
        self, space: Space, carriers: Carriers, coefficient_fields: Sequence[NDArray]
    ) -> list[tuple[Any, ...]]:
        """The first arguments of ``exact`` and ``tangent``. The fields have ghost rows. Collective."""
        dim, count = space.dimension, len(space.cell_nodes)
        hats = np.column_stack([-np.ones(dim), np.eye(dim)])
        gradients = space.reference_maps @ hats  # of each corner's hat
        corners = space.cell_nodes[:, : dim + 1]
        on_walls = _on_walls(space, gradients)[corners, None, None]
        tilt = carriers.aligned(np.where(on_walls, 0, carriers.rows[corners]))
        shapes = space.basis(quadrature(dim, space.degree)[0])[0]
        parts = [
            space.volumes,
            space.reference_maps,
            (carriers.phases + 0j if carriers.basis.polar else carriers.factors).view(float),
            carriers.wavevectors,
            np.einsum("cvij,cjv->ci", tilt, gradients),
            tilt,
        ]
        if coefficient_fields:
            parts.append(shapes @ np.column_stack(coefficient_fields)[space.cell_nodes])
        if carriers.basis.relabeling:
            parts.append(np.stack([carriers.steps < 0, carriers.steps > 0], axis=-1))
        rows = np.hstack([part.reshape(count, int(np.prod(part.shape[1:]))) for part in parts])
        return [_in_lanes(space.cell_nodes, rows, precision) for precision in (float, self.precision)]


def _rows(values: Sequence[Any], width: int) -> list[Sequence[Any]]:
    return [values[first : first + width] for first in range(0, len(values), width)]


def _on_walls(space: Space, gradients: NDArray) -> NDArray:
    """Marks corners among all rows. The gradient of a hat function has no mean, unless a wall cuts it off."""
    weighted = space.volumes[:, None, None] * gradients
    corners = space.cell_nodes[:, : space.dimension + 1].ravel()
    rows = space.owned + space.index_map.num_ghosts
    terms = [*weighted.swapaxes(0, 1), np.abs(weighted).sum(axis=1)]
    sums = np.column_stack([np.bincount(corners, each.ravel(), rows) for each in terms]).astype(float)
    sums = space.halo.spread(space.halo.collect(sums))
    return np.abs(sums[:, :-1]).sum(axis=1) > ROUND_OFF * sums[:, -1]


def _in_lanes(nodes: NDArray, rows: NDArray, precision: DTypeLike) -> tuple[int, NDArray, NDArray]:
    """Spare lanes repeat the first node, and have zeros for all else."""
    lanes = widest_register() // np.dtype(precision).itemsize
    whole, count = len(nodes) // lanes, -(-len(nodes) // lanes)

    def packed(values: NDArray, kind: DTypeLike) -> NDArray:
        found = np.zeros((count, values.shape[1], lanes), kind)
        found[:whole] = values[: whole * lanes].reshape(whole, lanes, values.shape[1]).mT
        found[whole:, :, : len(values) % lanes] = values[whole * lanes :].T
        return found

    return count, packed(nodes, np.int32), packed(rows, precision)
