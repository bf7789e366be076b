"""How many nodes an initial state asks for, from random patches: in seconds, whatever its size.

The full scan of a state that is far too large could take hours to say so.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from apfc_fem.fem.adapt.indicators.indicator import Indicator
from apfc_fem.fem.adapt.resolution import Resolution
from apfc_fem.fem.adapt.scan import Scan

# Samples that a rank scans in a few seconds. Fewer need no census.
LONG_SCAN = 5e5
# Patches in a round, and the rounds.
PATCHES, ROUNDS = 100, 15
# Points along each side of a patch, by dimension.
SIDE = {2: 16, 3: 6}
# Standard errors that are taken off the mean, so that chance refuses no case.
DOUBT = 3.0


def node_estimate(scan: Scan, indicators: Sequence[Indicator], resolution: Resolution) -> Iterator[float]:
    """After each round, a number that those of the features very likely exceed. All ranks find the same."""
    scene, dim = scan.scene, scan.scene.dimension
    spacing, whole = 2 * scene.model.scales.core_length, (scene.lower, scene.upper)
    supports = (support for layer in scan.initial.layers for support in layer.supports)
    boxes = np.array([box for support in supports if (box := support.within(scene))]).reshape(-1, 2, dim)
    if np.diff(boxes, axis=1).prod(axis=2).sum() > scene.extent.prod():
        boxes = np.array([whole])
    volumes = np.diff(boxes, axis=1).prod(axis=2).ravel()
    if (volume := volumes.sum()) / spacing**dim < LONG_SCAN * scan.comm.size:
        return
    grid, random, densities = np.indices([SIDE[dim]] * dim), np.random.default_rng(0), []
    for _ in range(ROUNDS):
        for lower, upper in boxes[random.choice(len(boxes), PATCHES, p=volumes / volume)]:
            steps = np.minimum(spacing, (upper - lower) / SIDE[dim])
            corner = lower + random.random(dim) * (upper - lower - steps * (SIDE[dim] - 1))
            sizes = scan.sizes((grid, corner, steps), indicators, resolution)
            densities.append((resolution.node_density(sizes, dim) * (sizes < resolution.h_max)).mean())
        least = np.mean(densities) - DOUBT * np.std(densities) / np.sqrt(len(densities))
        yield float(max(0.0, least) * volume)
