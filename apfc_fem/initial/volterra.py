"""The displacement around dislocations in an isotropic solid, with ∮du = b right-handed about the line.

Points are columns. ``core`` smooths the parts that are singular but single-valued.
"""

import numpy as np
from numpy.typing import NDArray

# The amplitude model obeys the Cauchy relation, so its isotropic Poisson ratio is 1/4.
POISSON = 0.25
# Points on a ring, for each time that the ring's radius holds the distance from it. The error of
# the trapezoidal rule falls as the exponential of minus this.
RING_POINTS = 16


def line_strain_part(offset: NDArray, burgers: NDArray, core: float) -> NDArray:
    """All of a straight line's displacement but bθ/2π, in its normal plane, as complex numbers x + iy.

    ``offset`` runs from the line to each point, and ``burgers`` is the edge part of b.
    """
    square = offset.real**2 + offset.imag**2 + core**2
    swirl = (1 - 2 * POISSON) * burgers * np.log(square) + burgers.conjugate() * offset**2 / square
    return -1j * swirl / (8 * np.pi * (1 - POISSON))


def loop_displacement(
    offset: NDArray, radius: float, normal: NDArray, burgers: NDArray, core: float
) -> tuple[NDArray, NDArray]:
    """Burgers' formula for a circle that runs anticlockwise about ``normal``, and the distance from it.

    u = −bΩ/4π − ∮ b×dl / 4πr + ∇∮ (b×r)·dl / 8π(1 − ν)r, with Ω the solid angle of the disc.
    """
    first = np.cross(normal, np.eye(3)[np.abs(normal).argmin()])
    first /= np.linalg.norm(first)
    frame = np.array([first, np.cross(normal, first), normal])
    x, b = (frame @ offset).T, frame @ burgers
    distance = np.hypot(np.hypot(x[:, 0], x[:, 1]) - radius, x[:, 2])
    doublings = np.ceil(np.log2(np.maximum(1, radius / np.maximum(distance, core / 2)))).astype(int)
    u = np.empty_like(x)
    for doubling in np.unique(doublings):
        count, members = RING_POINTS * 2**doubling, np.flatnonzero(doublings == doubling)
        for batch in np.array_split(members, 1 + len(members) * count // 2**16):
            u[batch] = _ring_sums(x[batch], radius, count, b, core)
    return frame.T @ u.T, distance


def _ring_sums(x: NDArray, radius: float, count: int, b: NDArray, core: float) -> NDArray:
    angles = 2 * np.pi * (np.arange(count) + 0.5) / count
    ring = radius * np.column_stack([np.cos(angles), np.sin(angles), 0 * angles])
    w = np.cross(np.cross([0, 0, 2 * np.pi / count], ring), b)  # dl × b
    along, height = x @ ring.T, x[:, 2:]
    squares = np.maximum((x**2).sum(axis=1, keepdims=True) + radius**2 - 2 * along, 1e-12)
    solid_angle = np.copysign(2 * np.pi, height) * (
        (radius**2 - along) / (squares + np.abs(height) * np.sqrt(squares))
    ).mean(axis=1, keepdims=True)
    inverse = 1 / np.sqrt(squares + core**2)
    potential = inverse @ w
    s = (x @ w.T - (ring * w).sum(axis=1)) * inverse * inverse * inverse
    gradient = potential - x * s.sum(axis=1, keepdims=True) + s @ ring
    return (potential - b * solid_angle) / (4 * np.pi) - gradient / (8 * np.pi * (1 - POISSON))
