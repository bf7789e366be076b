"""The coarse mesh from which every other mesh of a run is refined."""

from dataclasses import dataclass, field
from functools import cached_property
from itertools import permutations

import numpy as np
from numpy.typing import NDArray

from apfc_fem.errors import InputError, choices

SIDES = ("xmin", "xmax", "ymin", "ymax", "zmin", "zmax")
# When base meshes are compared by cost, the fine share of the domain is taken to grow by this factor, and
# to end up within these bounds.
GROWTH, FINE_SHARES = 4.0, (1e-4, 0.05)
# On periodic faces of bricks that are longer than √3 times their width, two edges of a triangle tie
# for the longest, and the opposite faces would be cut differently.
MOST_OBLONG = 1.5


@dataclass(frozen=True, eq=False)
class BaseMesh:
    """A simplex mesh that every rank holds whole.

    Attributes:
        groups: Named sets, as masks. One of cells has shape (cells,). One of facets has the shape of
            ``cells``, and marks the facet opposite each corner.
    """

    points: NDArray
    cells: NDArray
    groups: dict[str, NDArray] = field(default_factory=dict)

    @cached_property
    def facets(self) -> NDArray:
        """The sorted points of the facet opposite each corner of each cell."""
        return np.sort(self.cells[:, facet_corners(self.points.shape[1])], axis=2)

    @cached_property
    def sharing(self) -> NDArray:
        """How many cells have each facet: 1 on the boundary, and 2 inside."""
        _, which, counts = np.unique(row_keys(self.facets), return_inverse=True, return_counts=True)
        return counts[which].reshape(self.cells.shape)

    def group(self, name: str) -> NDArray:
        """The mask of a named group, or else of a side of the bounding box such as ``xmin``."""
        if name in self.groups:
            return self.groups[name]
        sides = SIDES[: 2 * self.points.shape[1]]
        if name not in sides:
            raise InputError(f"there is no group {name!r}; {choices(name, [*self.groups, *sides])}")
        return self.side(*divmod(sides.index(name), 2))

    def side(self, axis: int, upper: int) -> NDArray:
        """The mask of the facets on one side of the bounding box."""
        along = self.points[:, axis]
        on_it = np.abs(along - (along.max() if upper else along.min())) <= 1e-7 * np.ptp(along)
        return on_it[self.facets].all(axis=2)


def facet_corners(dimension: int) -> NDArray:
    """A row for each corner of a cell, with the other corners."""
    return np.array([[j for j in range(dimension + 1) if j != i] for i in range(dimension + 1)])


def row_keys(rows: NDArray) -> NDArray:
    """The last axis as single values that sort, and are equal only for rows that are equal bit for bit."""
    return np.ascontiguousarray(rows).view(f"V{rows.shape[-1] * rows.itemsize}")[..., 0]


def box_mesh(
    lower: NDArray, upper: NDArray, h_min: float, h_max: float, periodic: bool, fine_share: float
) -> BaseMesh:
    """A grid of bricks that refines well to these sizes, each cut along its main diagonal.

    ``fine_share`` is the part of the box that needs ``h_min`` at first.
    """
    # Bisection takes a brick of side 2ᵏh to cells whose longest edge is h. Large bricks leave few
    # cells in the bulk, but fit the box badly, which makes every fine cell too small.
    extent, dim = upper - lower, len(lower)
    halvings = np.arange(max(1, int(np.log2(h_max / (h_min * np.sqrt(dim)))) + 1))
    bricks = np.ceil(extent / (h_min * 2.0 ** halvings[:, None]) - 1e-9).clip(1)
    if periodic and dim == 3:
        narrowest = (extent / bricks).min(axis=1, keepdims=True)
        while (oblong := extent / bricks > MOST_OBLONG * narrowest).any():
            bricks = np.where(oblong, np.ceil(extent / (MOST_OBLONG * narrowest) + 1e-9), bricks)
            narrowest = (extent / bricks).min(axis=1, keepdims=True)
    share = np.clip(GROWTH * fine_share, *FINE_SHARES)
    counts = bricks[(bricks.prod(axis=1) * (1 + share * 2.0 ** (dim * halvings + dim - 1))).argmin()].astype(
        int
    )
    axes = [np.linspace(low, high, count + 1) for low, high, count in zip(lower, upper, counts, strict=True)]
    points = np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1).reshape(-1, dim)
    index = np.arange(len(points)).reshape(counts + 1)
    paths = np.array(
        [np.cumsum([0, *order]) for order in permutations(np.array(index.strides) // index.itemsize)]
    )
    corners = index[(slice(-1),) * dim].ravel()
    return BaseMesh(points, (corners[:, None, None] + paths).reshape(-1, dim + 1))
