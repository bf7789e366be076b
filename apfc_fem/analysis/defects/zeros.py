"""Where single amplitudes vanish: points in 2D, and short straight segments in 3D.

Each cell is cut at its nodes into simplices, in which an amplitude is taken as linear. It vanishes in
a triangle if its phase winds around it. Neighbours read their common edge alike, to the last bit, so
a zero is found once, even on the border of two ranks or on a periodic face.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from apfc_fem.analysis.defects.burgers_basis import BurgersBasis
from apfc_fem.analysis.defects.enclosure import ASKEW, enclosed
from apfc_fem.analysis.state import State
from apfc_fem.fem.space.phase_gradients import turning

# The simplices of a cell, in Basix's numbering, by the number of its nodes.
PARTS = {
    3: [(0, 1, 2)],
    6: [(0, 5, 4), (1, 3, 5), (2, 4, 3), (3, 4, 5)],
    4: [(0, 1, 2, 3)],
    10: [
        *[(0, 9, 8, 7), (1, 9, 6, 5), (2, 8, 6, 4), (3, 7, 5, 4)],
        *[(9, 4, 8, 7), (9, 4, 7, 5), (9, 4, 5, 6), (9, 4, 6, 8)],
    ],
}
# Those parts cut a tetrahedron's inner octahedron along its diagonal from node 9 to 4. These orders of the
# nodes put each of the three diagonals there.
ORDERS = np.array([range(10), (0, 2, 3, 1, 5, 6, 4, 9, 7, 8), (0, 3, 1, 2, 6, 4, 5, 8, 9, 7)])
# Diagonals are measured with this matrix, which is skewed so that no two directions of a mesh tie.
SKEWED = np.eye(3) + 1e-5 * np.outer(ASKEW, ASKEW)
# The faces of a right-handed tetrahedron, anticlockwise from outside.
FACES = np.array([(1, 2, 3), (0, 3, 2), (0, 1, 3), (0, 2, 1)])
# Added to each amplitude, as a share of the crystal's. It moves a zero off the node or the edge that
# symmetry put it on, and lifts the liquid above its round-off.
OFFSET = 1e-6 * np.exp(0.7j)
# In a core an amplitude rises by 0.3 to 1 of the crystal's per core length, the least next to
# coexistence. A zero with less than this slope lies in the liquid.
STEEP = 0.1


@dataclass(frozen=True)
class Zeros:
    """A row for each zero.

    Attributes:
        amplitude: Its place among the chosen ones of the Burgers basis.
        ends: [zero, end, axis]. The phase winds right-handed about the way from the first end to the
            second. In 2D both are the same point.
        winding: ±1 in 2D, anticlockwise, and 1 in 3D.
        angle: With a relabeling, that of the crystal in the labeling that names the amplitude; else 0.
    """

    amplitude: NDArray
    ends: NDArray
    winding: NDArray
    angle: NDArray


def find_zeros(state: State, burgers_basis: BurgersBasis) -> tuple[Zeros, float]:
    """Those in the solid, on every rank, in an order that doesn't depend on the ranks. Collective.

    With them comes the length of the zero lines that are left out because no crystal lies between them.
    """
    parts = state.space.comm.allgather(_in_cells(state, burgers_basis))
    amplitude, ends, winding, angle = map(np.concatenate, zip(*parts, strict=True))
    kept = np.lexsort([amplitude, *ends.mean(axis=1).round(3).T[::-1]])
    merged = 0.0
    if len(kept):
        inside, in_sheet = enclosed(state, burgers_basis, ends[kept])
        merged = float(np.linalg.norm(np.diff(ends[kept[in_sheet]], axis=1), axis=2).sum())
        kept = kept[inside]
    return Zeros(amplitude[kept], ends[kept], winding[kept], angle[kept]), merged


def _candidates(state: State, burgers_basis: BurgersBasis) -> tuple[NDArray, NDArray, NDArray]:
    """Pairs of a cell and an amplitude that may vanish in it, with its values there over the crystal's."""
    space, chosen = state.space, burgers_basis.chosen
    eta, phi = space.halo.spread(state.eta.view(float)).view(complex), burgers_basis.amplitudes
    if space.carriers:
        eta = eta + OFFSET * phi
        cell, amplitude = np.nonzero(turning(space, space.carriers, eta)[:, chosen])
        values = space.carriers.envelopes(eta[space.cell_nodes[cell]], cell)
        relative = values[np.arange(len(cell)), :, chosen[amplitude]] / phi[chosen[amplitude], None]
        return cell, amplitude, relative
    # Both parts of an amplitude must change sign in a cell. The signs of a node are the bits of a few bytes.
    above = eta.view(float) > (-OFFSET * phi).view(float)
    signs = np.packbits(above, axis=1).T.copy().take(space.cell_nodes.T, axis=1)
    mixed = np.bitwise_or.reduce(signs, axis=1) ^ np.bitwise_and.reduce(signs, axis=1)
    cell, amplitude = np.nonzero(
        ((mixed & mixed >> 1)[chosen // 4].T >> (6 - chosen % 4 * 2).astype(np.uint8)) & 1
    )
    chosen = chosen[amplitude, None]
    return cell, amplitude, eta[space.cell_nodes[cell], chosen] / phi[chosen] + OFFSET


def _orders(state: State, cell: NDArray) -> NDArray:
    """The nodes of each cell, ordered so that its parts depend on its shape and not on its numbering."""
    nodes = state.space.plain.dofmap.list[cell]
    if nodes.shape[1] != ORDERS.shape[1]:
        return np.broadcast_to(np.arange(nodes.shape[1]), nodes.shape)
    points = state.space.plain_points
    diagonals = points[nodes[:, ORDERS[:, 9]]] - points[nodes[:, ORDERS[:, 4]]]
    return ORDERS[(diagonals @ SKEWED * diagonals).sum(axis=-1).argmin(axis=1)]


def _simplices(state: State, burgers_basis: BurgersBasis) -> tuple[NDArray, ...]:
    """The parts of the candidates: their cell and amplitude, and at their corners its values, the points
    and, with carriers, its wave vectors.
    """
    space, (cell, amplitude, values) = state.space, _candidates(state, burgers_basis)
    order, parts = _orders(state, cell), np.array(PARTS[space.cell_nodes.shape[1]])
    if (carriers := space.carriers) is None:
        ordered = np.take_along_axis(values, order, axis=1)
        signs = ((ordered.real > 0).astype(np.uint8) | (ordered.imag > 0).astype(np.uint8) << 1)[:, parts.T]
        which, part = np.nonzero(
            np.bitwise_or.reduce(signs, axis=1) ^ np.bitwise_and.reduce(signs, axis=1) == 3
        )
        k = np.empty((*values.shape, 0))
    else:
        which, part = np.indices((len(cell), len(parts))).reshape(2, -1)
        aligned = carriers.aligned(carriers.rows[space.cell_nodes[cell]], cell)
        distortions = aligned - carriers.middles[cell, None]
        k = np.einsum("ci,cnij->cnj", state.model.G[burgers_basis.chosen[amplitude]], distortions)
    row = which[:, None]
    nodes = order[row, parts[part]]
    points = space.plain_points[space.plain.dofmap.list[cell[row], nodes]]
    return cell[which], amplitude[which], values[row, nodes], points, k[row, nodes]


def _windings(values: NDArray, x: NDArray, k: NDArray) -> tuple[NDArray, NDArray]:
    """Of the triangles of each simplex, and the areas opposite their corners, as seen from the zero."""
    triangles = FACES if values.shape[1] == 4 else np.array(PARTS[3])
    ahead, behind = np.roll(triangles, -1, axis=-1), np.roll(triangles, 1, axis=-1)
    first, second = values[:, ahead], values[:, behind]
    if k.shape[-1] == 0:
        areas = first.real * second.imag - first.imag * second.real
        return (areas > 0).all(axis=-1).astype(int) - (areas < 0).all(axis=-1), areas
    # An edge is read against the carrier of its own ends, on which its cells agree.
    beats = ((k[:, ahead] + k[:, behind]) * (x[:, behind] - x[:, ahead])).sum(axis=-1) / 2
    edges = first.conj() * second * np.exp(-1j * beats)
    return np.rint(np.angle(edges).sum(axis=-1) / (2 * np.pi)).astype(int), edges.imag


def _in_cells(state: State, burgers_basis: BurgersBasis) -> tuple[NDArray, ...]:
    space, model = state.space, state.model
    cell, amplitude, values, corners, k = _simplices(state, burgers_basis)
    turns, areas = _windings(values, corners, k)
    pierced = np.abs(turns).sum(axis=-1) == space.dimension - 1
    cell, amplitude, values, corners, turns, areas = (
        each[pierced] for each in (cell, amplitude, values, corners, turns, areas)
    )
    edges = corners[:, 1:] - corners[:, :1]
    turns *= np.sign(np.linalg.det(edges)).astype(int)[:, None]
    slope = np.linalg.norm(np.linalg.solve(edges, (values[:, 1:] - values[:, :1])[..., None]), axis=(1, 2))
    faces, row = np.column_stack([turns.argmin(axis=1), turns.argmax(axis=1)]), np.arange(len(cell))[:, None]
    shares = areas[row, faces] / areas[row, faces].sum(axis=-1, keepdims=True)
    points = corners[row[..., None], FACES[faces]] if space.dimension == 3 else corners[:, None]
    ends = (shares[..., None] * points).sum(axis=2)
    winding = turns[:, 0] if space.dimension == 2 else np.ones(len(cell), dtype=int)
    kept = slope * model.scales.core_length >= STEEP
    angle = np.zeros(len(cell))
    if space.carriers and state.relabeling:
        angle = state.relabeling.angles(space.carriers.middles[cell])
    return amplitude[kept], ends[kept], winding[kept], angle[kept]
