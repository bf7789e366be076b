"""Directions around a core."""

import numpy as np
from numpy.typing import NDArray


def circle(count: int) -> NDArray:
    """Evenly spaced unit vectors in a plane, as rows."""
    angles = 2 * np.pi * np.arange(count) / count
    return np.column_stack([np.cos(angles), np.sin(angles)])
