"""How many nodes an initial state asks for, from random patches: in seconds, whatever its size.

Sampling all of a state that is far too large could take hours to say so.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from apfc_fem.fem.adapt.indicators.indicator import Indicator
from apfc_fem.fem.adapt.initial_sampler import InitialSampler
from apfc_fem.fem.adapt.resolution import Resolution

# Samples that a rank takes in a few seconds. With fewer, this estimate is skipped.
MANY_SAMPLES = 5e5
# Patches in a round, and the rounds.
PATCHES, ROUNDS = 100, 15
# Points along each side of a patch, by dimension.
SIDE = {2: 16, 3: 6}
# Standard errors that are taken off the mean, so that chance refuses no case.
STANDARD_ERRORS = 3.0


def node_estimate(
    sampler: InitialSampler, indicators: Sequence[Indicator], resolution: Resolution
) -> Iterator[float]:
    """After each round, a likely lower bound on the nodes that the features need, alike on all ranks."""
    context, dim = sampler.context, sampler.context.dimension
    spacing, whole = 2 * context.model.scales.core_length, (context.lower, context.upper)
    supports = (support for layer in sampler.initial.layers for support in layer.supports)
    boxes = np.array([box for support in supports if (box := support.within(context))]).reshape(-1, 2, dim)
    if np.diff(boxes, axis=1).prod(axis=2).sum() > context.extent.prod():
        boxes = np.array([whole])
    volumes = np.diff(boxes, axis=1).prod(axis=2).ravel()
    if (volume := volumes.sum()) / spacing**dim < MANY_SAMPLES * sampler.comm.size:
        return
    grid, random, densities = np.indices([SIDE[dim]] * dim), np.random.default_rng(0), []
    for _ in range(ROUNDS):
        for lower, upper in boxes[random.choice(len(boxes), PATCHES, p=volumes / volume)]:
            steps = np.minimum(spacing, (upper - lower) / SIDE[dim])
            corner = lower + random.random(dim) * (upper - lower - steps * (SIDE[dim] - 1))
            sizes = sampler.sizes((grid, corner, steps), indicators, resolution)
            densities.append((resolution.node_density(sizes, dim) * (sizes < resolution.h_max)).mean())
        least = np.mean(densities) - STANDARD_ERRORS * np.std(densities) / np.sqrt(len(densities))
        yield float(max(0.0, least) * volume)
