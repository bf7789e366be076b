"""Distances in a box that may repeat along some of its axes. Points are rows."""

from itertools import pairwise, product

import numpy as np
from numpy.typing import NDArray
from scipy.spatial import KDTree

from apfc_fem.domain.mesh.periodicity import Periodicity


class Torus:
    """``periods`` holds the length of each axis that repeats, and 0 for the others."""

    def __init__(self, box: Periodicity) -> None:
        self.box, self.periods = box, (box.upper - box.lower) * box.axes

    def turns(self, offsets: NDArray) -> NDArray:
        """The whole periods in each offset."""
        return np.rint(offsets / (self.box.upper - self.box.lower)).astype(int) * self.box.axes

    def shortest(self, offsets: NDArray) -> NDArray:
        return offsets - self.turns(offsets) * self.periods

    def images(self, lower: NDArray, upper: NDArray) -> NDArray:
        """The shift to each image of the box that reaches between two corners."""
        box = self.box
        first, last = (np.array([lower, upper]) - box.lower) / (box.upper - box.lower) * box.axes
        first = np.floor(first + 1e-9)
        last = np.maximum(np.ceil(last - 1e-9), first + 1)
        return np.array(list(product(*map(np.arange, first, last)))) * self.periods

    def tree(self, points: NDArray) -> KDTree:
        """Ask it about points that ``placed`` has prepared."""
        periods = self.periods if self.box else None
        return KDTree(self.placed(points), balanced_tree=False, compact_nodes=False, boxsize=periods)

    def placed(self, points: NDArray) -> NDArray:
        moved = self.box.wrap(points) - self.box.lower
        return np.where(self.box.axes & ((moved >= self.periods) | (moved < 0)), 0.0, moved)

    def nearest(self, among: NDArray, points: NDArray, reach: float = np.inf) -> tuple[NDArray, NDArray]:
        """The distance to the nearest of ``among``, infinite beyond ``reach``, and its index."""
        return self.tree(among).query(self.placed(points), distance_upper_bound=reach)

    def pairs(self, points: NDArray, reach: float) -> tuple[NDArray, NDArray]:
        """The pairs of points within ``reach`` of one another, nearest first, and their distances."""
        pairs = self.tree(points).query_pairs(reach, output_type="ndarray")
        distances = np.linalg.norm(self.shortest(points[pairs[:, 0]] - points[pairs[:, 1]]), axis=1)
        order = np.lexsort([*pairs.T, distances.round(6)])
        return pairs[order], distances[order]

    def means(self, points: NDArray, labels: NDArray, weights: NDArray | None = None) -> NDArray:
        """The centroid of each small group of points, for labels that run from 0 with no gap."""
        anchors = points[np.unique(labels, return_index=True)[1]]
        sums = np.zeros_like(anchors)
        weights = np.ones(len(points)) if weights is None else weights
        for total, offsets in zip(sums.T, self.shortest(points - anchors[labels]).T, strict=True):
            total[:] = np.bincount(labels, weights * offsets)
        return self.box.wrap(anchors + sums / np.bincount(labels, weights)[:, None])

    def cut(self, path: NDArray) -> list[NDArray]:
        """The stretches of a path between the periodic faces, each moved into the box."""
        lower, extent = self.box.lower, self.box.upper - self.box.lower
        scaled, stops = (path - lower) / extent * self.box.axes, [np.arange(len(path), dtype=float)]
        for along in scaled.T:
            step = np.flatnonzero(np.diff(np.floor(along)))
            face = np.floor(np.maximum(along[step], along[step + 1]))
            stops.append(step + (face - along[step]) / (along[step + 1] - along[step]))
        way = np.unique(np.concatenate(stops))
        points = np.column_stack([np.interp(way, stops[0], coordinate) for coordinate in path.T])
        shifts = np.floor(((points[1:] + points[:-1]) / 2 - lower) / extent) * self.periods
        starts = [0, *(np.flatnonzero(np.diff(shifts, axis=0).any(axis=1)) + 1), len(shifts)]
        return [points[first : last + 1] - shifts[first] for first, last in pairwise(starts)]
