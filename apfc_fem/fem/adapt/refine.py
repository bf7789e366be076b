"""Building a mesh that meets a size field. DOLFINx never coarsens, so each starts from the base."""

import basix
import numpy as np
from dolfinx.mesh import Mesh, RefinementOption, entities_to_geometry, refine
from mpi4py import MPI
from numpy.typing import NDArray
from scipy.spatial import KDTree

from apfc_fem.domain.mesh.cells import CELL_TYPE, cell_corners, edge_lengths, enclosing_balls
from apfc_fem.domain.mesh.halo import Halo
from apfc_fem.domain.mesh.partition import rebalance
from apfc_fem.domain.mesh.periodicity import Periodicity
from apfc_fem.fem.adapt.size_field import SizeField, SizeSearch

# An edge that is longer than its limit by round-off alone is not split.
SLACK = 1 + 1e-9
# The most cells on one rank, over the mean: between passes, and in the finished mesh.
PASSING_IMBALANCE, FINAL_IMBALANCE = 2.0, 1.05
# The share of a cell's enclosing ball that must reach a ball of the size field, by dimension. The whole
# ball would refine far more than the cell touches, and what this misses, the field's margin covers.
TOUCH = {2: 0.6, 3: 0.4}
# A ball that asks for this many times smaller cells counts anywhere in the enclosing ball. It may be all that
# there is of a small seed. Only the edges over this share of the longest are then split.
FAR_SMALLER, LONGEST = 4.0, 0.9
# A stretch and a shear, far above round-off, after which no two edges of a triangle are equally long.
STRETCH, SHEAR = 1e-6 * np.sqrt([[2.0, 3.0, 5.0], [7.0, 11.0, 13.0]])


def refine_to(
    comm: MPI.Intracomm,
    mesh: Mesh,
    field: SizeField,
    h_min: float,
    h_max: float,
    periodicity: Periodicity | None = None,
) -> Mesh:
    """Split edges until none is longer than ``field`` or ``h_max`` allows. Collective."""
    field, search = field.repeated(periodicity) if periodicity else field, None
    while True:
        corners = cell_corners(mesh)
        if search is None:
            search = SizeSearch(field.near(comm, corners.reshape(-1, corners.shape[2])), h_min)
        lengths = edge_lengths(corners)
        long = lengths > SLACK * _limits(corners, lengths.max(axis=1), search, h_max)[:, None]
        if not comm.allreduce(bool(long.any()), MPI.LOR):
            return rebalance(comm, mesh, FINAL_IMBALANCE)
        mesh.topology.create_entities(1)
        edges = mesh.topology.connectivity(mesh.topology.dim, 1).array.reshape(long.shape)
        split = _split
        if periodicity:
            if _tied(comm, corners, periodicity):
                split, lengths = _split_skewed, edge_lengths(_skewed(corners))
            long = _mirrored(comm, mesh, corners, edges, lengths, long, periodicity)
        refined = split(mesh, np.unique(edges[long]))
        mesh = rebalance(comm, refined, PASSING_IMBALANCE)
        if mesh is not refined:
            search = None


def _split(mesh: Mesh, edges: NDArray) -> Mesh:
    """With no partitioner, cells stay on the rank of their parent, and there are no ghost cells."""
    return refine(mesh, edges, partitioner=None, option=RefinementOption.none)[0]


def _tied(comm: MPI.Intracomm, corners: NDArray, periodicity: Periodicity) -> bool:
    """Whether a triangle on a periodic face has two longest edges.

    DOLFINx cuts from the one that the numbers of the vertices favour, and those differ on the opposite face.
    """
    if corners.shape[2] == 2:
        return False
    tied = False
    for axis in np.flatnonzero(periodicity.axes):
        on_face = corners[:, :, axis] == periodicity.upper[axis]
        cells = np.flatnonzero(np.count_nonzero(on_face, axis=1) == 3)
        triangles = corners[cells][on_face[cells]].reshape(-1, 3, 3)
        sides = np.sort(np.linalg.norm(triangles - np.roll(triangles, 1, axis=1), axis=2))
        tied |= bool((SLACK * sides[:, 1] >= sides[:, 2]).any())
    return comm.allreduce(tied, MPI.LOR)


def _skewed(points: NDArray) -> NDArray:
    return points + STRETCH * points + SHEAR * np.roll(points, 1, axis=-1)


def _split_skewed(mesh: Mesh, edges: NDArray) -> Mesh:
    """Shows DOLFINx a skewed mesh, in which the direction of an edge breaks a tie, alike on both faces."""
    mesh.topology.create_connectivity(1, 3)
    x = mesh.geometry.x
    true, ends = x.copy(), entities_to_geometry(mesh, 1, edges)
    x[:] = _skewed(true)
    try:
        refined = _split(mesh, edges)
    finally:
        x[:] = true
    # Undoing the skew would round, and opposite faces must agree bit for bit. The edges are
    # closed under DOLFINx's rule, so it has split these and no others.
    places = np.concatenate([true, true[ends].sum(axis=1) / 2])
    refined.geometry.x[:] = places[KDTree(_skewed(places), balanced_tree=False).query(refined.geometry.x)[1]]
    return refined


def _mirrored(
    comm: MPI.Intracomm,
    mesh: Mesh,
    corners: NDArray,
    edges: NDArray,
    lengths: NDArray,
    marked: NDArray,
    periodicity: Periodicity,
) -> NDArray:
    """The marks on each cell's ``edges``, spread until DOLFINx will cut opposite faces alike.

    DOLFINx also splits the longest edge of any triangle that has a split edge. Doing that here, with
    the periodic images counted as one edge, leaves it nothing to add on one face only.
    """
    reference = basix.cell.sub_entity_connectivity(CELL_TYPE[mesh.topology.dim])
    plain = mesh.topology.index_map(1)
    midpoints = np.empty((plain.size_local + plain.num_ghosts, corners.shape[2]))
    midpoints[edges] = corners[:, [edge[0] for edge in reference[1]]].sum(axis=2) / 2
    index_map, fold = periodicity.identify(comm, plain, midpoints)
    halo, triangles = Halo(index_map), np.array([triangle[1] for triangle in reference[2]])
    sides, side_lengths = fold[edges][:, triangles].reshape(-1, 3), lengths[:, triangles].reshape(-1, 3)
    longest = side_lengths * SLACK >= side_lengths.max(axis=1, keepdims=True)
    marks = np.zeros((index_map.size_local + index_map.num_ghosts, 1))
    marks[fold[edges[marked]]] = 1
    while True:
        marks = np.sign(halo.spread(halo.collect(marks)))
        split = (marks[:, 0] > 0)[sides]
        due = sides[longest & ~split & split.any(axis=1, keepdims=True)]
        if not comm.allreduce(len(due)):
            return marks[fold[edges], 0] > 0
        marks[due] = 1


def _limits(corners: NDArray, longest: NDArray, search: SizeSearch, h_max: float) -> NDArray:
    """For each cell that is too large, the size that it should have."""
    (centers, radii), enough = enclosing_balls(corners), longest / SLACK
    limits = search.least(centers, TOUCH[corners.shape[2]] * radii, np.minimum(enough, h_max))
    small = longest / FAR_SMALLER
    missed = search.least(centers, radii, small) < small
    return np.where(limits < enough, limits, np.where(missed, LONGEST * longest, np.inf))
