"""The longest step that passes over no change of a term in time.

Step control sees only the ends of a step, so after a long rest it would miss a pulse.
"""

import numpy as np
from numpy.typing import NDArray

from apfc_fem.forms.problem import Problem

# The places in the domain's box, and the most times within a step, at which the terms are sampled.
PLACES, TIMES = 256, 256
# The most by which a term may depart from a straight line in a step, as a share of its largest size there.
BEND = 0.1
# A term below this has no effect, as in the tail of a pulse.
FAINT = 1e-10


def longest_step(problem: Problem, lower: NDArray, upper: NDArray, time: float, dt: float) -> float:
    """At most ``dt``. What happens within the fastest local time is left to step control."""
    x = (lower + (upper - lower) * np.random.default_rng(0).random((PLACES, len(lower)))).T[..., None]
    while dt * problem.fastest_rate > 1:
        shares = np.linspace(0, 1, int(min(2 + 2 * dt * problem.fastest_rate, TIMES)))
        with np.errstate(all="ignore"):
            parts = np.nan_to_num(
                np.broadcast_arrays(*problem.varying(x, time + dt * shares).values(), shares, x[0])
            )
        values = np.array(parts[:-2])
        bend = np.abs(values - values[..., :1] - shares * (values[..., -1:] - values[..., :1]))
        if (bend.max(axis=(1, 2)) <= BEND * np.abs(values).max(axis=(1, 2)) + FAINT).all():
            break
        dt /= 2
    return dt
