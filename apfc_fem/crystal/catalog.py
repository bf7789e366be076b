"""The named lattices: their reciprocal vectors, mode by mode, in the order of the review."""

import functools

import numpy as np

from apfc_fem.core.errors import InputError
from apfc_fem.crystal.lattice import Lattice

_S = np.sqrt(3.0)

# One vector of each ± pair, in any unit.
MODES: dict[str, list[list[tuple[float, ...]]]] = {
    "triangular": [
        [(-_S, -1), (0, 2), (_S, -1)],
        [(-_S, -3), (-_S, 3), (2 * _S, 0)],
    ],
    "square": [
        [(1, 0), (0, 1)],
        [(1, 1), (-1, 1)],
        [(2, 1), (-2, 1), (1, 2), (-1, 2)],
    ],
    "bcc": [
        [(0, 1, 1), (1, 0, 1), (1, 1, 0), (0, 1, -1), (1, -1, 0), (-1, 0, 1)],
        [(2, 0, 0), (0, 2, 0), (0, 0, 2)],
    ],
    "fcc": [
        [(-1, 1, 1), (1, -1, 1), (1, 1, -1), (-1, -1, -1)],
        [(2, 0, 0), (0, 2, 0), (0, 0, 2)],
    ],
    "triangular-square": [
        [(-_S, -1), (0, 2), (_S, -1), (2, 0)],
        [(2, 2), (-2, 2)],
    ],
}
# The vectors of each solid phase, where there are several. A vector that two share has one amplitude.
PHASES = {"triangular-square": {"triangular": (0, 1, 2), "square": (1, 3, 4, 5)}}

# With fewer modes no three vectors add up to zero, and no crystal forms.
FEWEST_MODES = {"triangular": 1, "square": 2, "bcc": 1, "fcc": 2, "triangular-square": 2}


@functools.cache
def named_lattice(name: str, modes: int) -> Lattice:
    """That of the first ``modes`` modes."""
    offered = range(FEWEST_MODES[name], len(MODES[name]) + 1)
    if modes not in offered:
        counts = " or ".join(map(str, offered))
        raise InputError(f"the {name} lattice has {counts} modes, not {modes}", "modes")
    vectors = np.array([vector for mode in MODES[name][:modes] for vector in mode], dtype=float)
    return Lattice(vectors / np.linalg.norm(vectors[0]))
