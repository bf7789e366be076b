"""The walls of one mesh that have a condition: their nodes, and quadrature on their facets."""

from dataclasses import dataclass
from math import factorial

import basix
import numpy as np
from dolfinx.mesh import compute_incident_entities, exterior_facet_indices
from numpy.typing import NDArray

from apfc_fem.domain.boundary import Condition
from apfc_fem.domain.influx import Influx
from apfc_fem.domain.mesh.base import facet_corners
from apfc_fem.domain.mesh.shared_base import Base, Facets
from apfc_fem.fem.space.space import Space

FACET_TYPE = {2: basix.CellType.interval, 3: basix.CellType.triangle}

Conditions = list[tuple[Condition | Influx, Facets]]


@dataclass(frozen=True)
class Wall:
    """This rank's share of the part of the boundary that has one condition.

    Attributes:
        nodes: The owned nodes on it, also those whose facets are on other ranks.
        cells: For each facet, its cell.
        normals: For each facet, the outward unit normal.
        points: Quadrature points, indexed [facet, point, axis].
        weights: Indexed [facet, node of the cell, point]: the shape function times the area.
    """

    condition: Condition | Influx
    nodes: NDArray
    cells: NDArray
    normals: NDArray
    points: NDArray
    weights: NDArray


def find_walls(space: Space, base: Base, conditions: Conditions) -> list[Wall]:
    """Collective."""
    if not conditions:
        return []
    topology, dim = space.mesh.topology, space.dimension
    topology.create_connectivity(dim - 1, dim)
    outer = compute_incident_entities(topology, exterior_facet_indices(topology), dim - 1, dim)
    masks = base.facet_marks(space.corners[outer], [facets for _, facets in conditions])
    found = [np.nonzero(mask) for mask in masks]
    return [
        _wall(space, condition, outer[cell], facet)
        for (condition, _), (cell, facet) in zip(conditions, found, strict=True)
    ]


def _wall(space: Space, condition: Condition | Influx, cells: NDArray, facets: NDArray) -> Wall:
    dim = space.dimension
    marks = np.zeros((space.owned + space.index_map.num_ghosts, 1))
    closures = np.array(space.element.entity_closure_dofs[dim - 1])  # Basix's facet i is opposite corner i
    marks[np.take_along_axis(space.cell_nodes[cells], closures[facets], axis=1)] = 1
    nodes = np.flatnonzero(space.halo.collect(marks)[:, 0])

    rule, shares = basix.make_quadrature(FACET_TYPE[dim], 2 * space.degree + 1)
    barycentric = np.column_stack([1 - rule.sum(axis=1), rule]) @ np.eye(dim + 1)[facet_corners(dim)]
    shapes = np.array([space.basis(points[:, 1:])[0].T for points in barycentric])
    # The gradient of a corner's barycentric coordinate points inwards, and is 1 over the height.
    gradients = np.vstack([-np.ones(dim), np.eye(dim)])[facets]
    inward = np.einsum("cdr,cr->cd", space.reference_maps[cells], gradients)
    steepness = np.linalg.norm(inward, axis=1)
    areas = dim * space.volumes[cells] * steepness
    weights = shapes[facets] * shares * factorial(dim - 1) * areas[:, None, None]
    normals, places = -inward / steepness[:, None], barycentric[facets] @ space.corners[cells]
    return Wall(condition, nodes, cells, normals, places, weights)
