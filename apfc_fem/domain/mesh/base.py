"""The coarse mesh from which every other mesh of a run is refined."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import permutations
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from apfc_fem.core.errors import InputError, choices

SIDES = ("xmin", "xmax", "ymin", "ymax", "zmin", "zmax")
# When base meshes are compared by cost, the fine share of the domain is taken to grow by this factor, and
# to end up within these bounds.
GROWTH, FINE_SHARES = 4.0, (1e-4, 0.05)
# On periodic faces of bricks that are longer than √3 times their width, two edges of a triangle tie
# for the longest, which slows refinement. So only a box that is thinner than one brick has them.
MOST_OBLONG = 1.5
# There are more bricks only if h_max demands it, however well they would fit.
MOST_BRICKS = 1e6


@dataclass(frozen=True, eq=False)
class BaseMesh:
    """A simplex mesh in the memory of one rank.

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


class FineRegion(NamedTuple):
    """The corners around what needs ``h_min`` at first, and the ``share`` of the domain that does."""

    lower: NDArray
    upper: NDArray
    share: float


def _ticks(
    lower: NDArray, upper: NDArray, side: float, periodic: bool, fine_region: FineRegion
) -> tuple[list[NDArray], float]:
    """Where bricks of at most this ``side`` meet along each axis, and the volume of those in focus.

    These come as near to it as the others can make up for. A smaller one makes every fine cell too small.
    """
    extent = upper - lower
    counts = np.ceil(extent / side - 1e-9).clip(1)
    if periodic and len(extent) == 3 and (wide := MOST_OBLONG * extent > side).any():
        while (oblong := extent / counts > MOST_OBLONG * (narrowest := (extent / counts)[wide].min())).any():
            counts = np.where(oblong, np.ceil(extent / (MOST_OBLONG * narrowest) + 1e-9), counts)
    even = extent / counts
    middle = (fine_region.lower + fine_region.upper) / 2
    reach = GROWTH ** (1 / len(even)) * (fine_region.upper - fine_region.lower) / 2
    longest = min(side, MOST_OBLONG * even.min())
    ticks, volume = [], 1.0
    for d, count in enumerate(counts.astype(int)):
        near = np.abs(lower[d] + even[d] * (np.arange(count) + 0.5) - middle[d]) < reach[d] + even[d] / 2
        sizes = np.full(count, even[d])
        if near.any() and not near.all() and longest > even[d]:
            spare = (~near).sum() * (even[d] - max(longest, even.max()) / MOST_OBLONG)
            moved = min(near.sum() * (longest - even[d]), max(spare, 0.0))
            sizes += np.where(near, moved / near.sum(), -moved / (~near).sum())
        ticks.append(np.concatenate([[lower[d]], lower[d] + sizes[:-1].cumsum(), [upper[d]]]))
        volume *= sizes.max()
    return ticks, volume


def box_ticks(
    lower: NDArray,
    upper: NDArray,
    h_min: float,
    h_max: float,
    periodic: bool,
    fine_region: FineRegion | None = None,
) -> list[NDArray]:
    """Where the bricks of a grid that refines well to these sizes meet, along each axis."""
    # Bisection takes a brick of side 2ᵏh to cells whose longest edge is h. Large bricks leave few
    # cells in the bulk, but fit the box worse.
    dim, fine_region = len(lower), fine_region or FineRegion(lower, upper, 1.0)
    fine = np.clip(GROWTH * fine_region.share, *FINE_SHARES) * np.prod(upper - lower)
    layouts, costs = [], []
    most = max(0, int(np.log2(h_max / (h_min * np.sqrt(dim)))))
    for halvings in range(most + 1):
        if halvings < most and np.ceil((upper - lower) / (h_min * 2**halvings)).prod() > MOST_BRICKS:
            continue
        ticks, volume = _ticks(lower, upper, h_min * 2**halvings, periodic, fine_region)
        layouts.append(ticks)
        costs.append(
            math.prod(len(each) - 1 for each in ticks) + fine / volume * 2 ** (dim * halvings + dim - 1)
        )
    return layouts[np.argmin(costs)]


def grid_points(ticks: Sequence[NDArray], numbers: NDArray) -> NDArray:
    """The points of a grid that have these ``numbers``, with the axis last."""
    places = np.unravel_index(numbers.ravel(), [*map(len, ticks)])
    points = np.column_stack([along[place] for along, place in zip(ticks, places, strict=True)])
    return points.reshape(*numbers.shape, len(ticks))


def bricks(ticks: Sequence[NDArray], numbers: NDArray) -> NDArray:
    """The cells of the bricks that have these ``numbers``, each cut along its main diagonal."""
    counts = np.array([*map(len, ticks)])
    strides = counts[::-1].cumprod()[::-1] // counts
    paths = np.array([np.cumsum([0, *order]) for order in permutations(strides)])
    corners = strides @ np.array(np.unravel_index(numbers, counts - 1))
    return (corners[:, None, None] + paths).reshape(-1, len(ticks) + 1)


def box_mesh(ticks: Sequence[NDArray]) -> BaseMesh:
    counts = np.array([*map(len, ticks)])
    return BaseMesh(
        grid_points(ticks, np.arange(counts.prod())), bricks(ticks, np.arange((counts - 1).prod()))
    )
