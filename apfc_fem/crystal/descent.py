"""Many small minimisations at once, as a phase diagram needs them."""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from apfc_fem.crystal.bulk import derivatives

# In units of the scale: the longest step, which keeps a start in its basin, and the last.
LONGEST, SHORTEST = 0.25, 1e-8
MOST_STEPS = 100


def descend(
    energy: Callable[..., NDArray], starts: NDArray, scale: NDArray | float, *given: NDArray
) -> NDArray:
    """The minimum of ``energy(x, *given)`` below each column of ``starts`` and of ``given``.

    It is Newton's method with the size of each curvature, so that it never climbs.
    """
    scale, left = np.broadcast_to(scale, starts.shape[1]), np.arange(starts.shape[1])
    x = starts / scale

    def scaled(point: NDArray) -> NDArray:
        return energy(point * scale[left], *(each[..., left] for each in given))

    for _ in range(MOST_STEPS):
        _, gradient, hessian = derivatives(scaled, x[:, left], LONGEST)
        curvatures, axes = np.linalg.eigh(hessian)
        sizes = np.abs(curvatures) + 1e-12 * np.abs(curvatures).max(axis=1, keepdims=True) + 1e-300
        step = np.einsum("nij,nj->in", axes, np.einsum("nij,ni->nj", axes, gradient) / sizes)
        with np.errstate(all="ignore"):
            length = np.linalg.norm(step, axis=0)
            step *= LONGEST / np.maximum(length, LONGEST)
            for _ in range(MOST_STEPS):  # it stays where the energy has a value, as within a logarithm
                if not (outside := np.isnan(scaled(x[:, left] - 2 * step))).any():
                    break
                step *= np.where(outside, 0.5, 1.0)
        x[:, left] -= step
        if len(left := left[length > SHORTEST]) == 0:
            break
    return x * scale
