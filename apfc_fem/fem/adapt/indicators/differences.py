"""The error that a state would have on a mesh, from differences of its samples on a grid."""

import functools
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from apfc_fem.codegen.compiler import Library, initializer, source
from apfc_fem.fem.adapt.indicators.components import Components
from apfc_fem.fem.adapt.indicators.estimator import Estimate

# The mean square of the gradient's error in bisected bricks whose longest edge is 1, over the sum of
# squares of the derivatives that the elements miss. By dimension and degree, and as a mean over directions.
INTERPOLATION = {(2, 1): 0.05, (2, 2): 4.5e-4, (3, 1): 0.04, (3, 2): 2.6e-4}


@functools.lru_cache(maxsize=8)
def _kernel(components: Components, dimension: int, degree: int) -> Library:
    tables = {name: initializer(table) for name, table in components.tables.items()}
    counts = {"fields": len(components.group), "groups": len(components.least), "order": degree + 1}
    return Library(source(Path(__file__).with_suffix(".c"), float, dimension=dimension, **counts, **tables))


def unit_errors(
    components: Components, degree: int, shape: tuple[int, ...], steps: NDArray, rows: NDArray
) -> Estimate:
    """The error in cells of size 1, at each point of a block. It is 0 next to a point that has no value."""
    errors, gradients = found = np.empty((2, len(components.least), len(rows)))
    counts, spacings = np.append(shape, 1), np.append(steps, 1.0)
    _kernel(components, len(shape), degree).measure(
        counts, spacings, rows, components.weights, errors, gradients
    )
    found[:, ~np.isfinite(errors + gradients)] = 0
    return Estimate(INTERPOLATION[len(shape), degree] * errors, gradients)
