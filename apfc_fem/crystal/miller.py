"""Miller directions of the named lattices, and the rotation that puts them along the axes of the box."""

from collections.abc import Sequence
from itertools import combinations

import numpy as np
from numpy.typing import NDArray

from apfc_fem.core.errors import InputError

# The edges of the conventional cell, as rows, in any unit.
CELLS = {
    "triangular": np.array([[1, 0], [-0.5, np.sqrt(3) / 2]]),
    "square": np.eye(2),
    "bcc": np.eye(3),
    "fcc": np.eye(3),
}


def rotation_onto(lattice: str | None, directions: Sequence[Sequence[float]]) -> NDArray:
    """The matrix that turns each of these directions of the ``lattice`` onto x, y and z."""
    if lattice not in CELLS:
        raise InputError(
            f"needs one of the lattices {', '.join(CELLS)}, for Miller indices refer to their cells"
        )
    cell = CELLS[lattice]
    if len(directions) != len(cell) or any(len(each) != len(cell) for each in directions):
        raise InputError(f"must be {len(cell)} directions of {len(cell)} indices, one for each axis")
    indices = np.array(directions, dtype=float)
    if (indices != np.rint(indices)).any() or not indices.any(axis=1).all():
        raise InputError("holds Miller indices, which are whole numbers, and not all zero in a direction")
    rows = indices @ cell
    rows /= np.linalg.norm(rows, axis=1, keepdims=True)
    for i, j in combinations(range(len(cell)), 2):
        if abs(cosine := rows[i] @ rows[j]) > 1e-12:
            angle = np.degrees(np.arccos(np.clip(cosine, -1, 1)))
            problem = f"{_typed(indices[i])} and {_typed(indices[j])} are {angle:.4g}° apart"
            raise InputError(f"{problem}; give directions at right angles")
    if np.linalg.det(rows) < 0:
        raise InputError(f"are left-handed; write {_typed(-indices[-1])} for the last")
    return rows


def _typed(indices: NDArray) -> str:
    return str([int(index) for index in indices])
