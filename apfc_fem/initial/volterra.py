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
# In core lengths, the radius over which an amplitude heals.
HEALING = 2.0


def core_depletion(distance: NDArray, core: float) -> NDArray:
    """The logarithm of a factor that takes an amplitude that winds once to 0 on the line."""
    return np.log(np.tanh(distance / (HEALING * core)) + 1e-300)


def line_shapes(offset: NDArray, core: float, zero: NDArray | None = None) -> list[NDArray]:
    """The functions of which a straight line's field is made. The first is the angle from ``zero``.

    ``offset`` runs from the line to each point in its normal plane, as complex numbers x + iy.
    """
    x, y = offset.real.copy(), offset.imag.copy()
    xx, yy = x * x, y * y
    square = xx + yy + core**2
    angle = np.arctan2(y, x) if zero is None else np.angle((offset + 1e-100) * zero.conj())
    depletion = core_depletion(np.sqrt(xx + yy), core)
    return [angle, np.log(square), (xx - yy) / square, 2 * x * y / square, depletion]


def line_weights(burgers: NDArray, plane: NDArray, windings: NDArray) -> NDArray:
    """The factors [shape, line, column] of those: of the displacement, and then of each logarithm.

    With the edge part b and the offset z as complex numbers in the ``plane``, and s = |z|² + core²,

        u = bθ/2π − i ((1 − 2ν) b ln s + b* z²/s) / 8π(1 − ν).
    """
    to_complex, dim = plane[0] + 1j * plane[1], plane.shape[1]
    b = burgers @ to_complex
    swirls = -1j * np.array([(1 - 2 * POISSON) * b, b.conj(), 1j * b.conj()]) / (8 * np.pi * (1 - POISSON))
    weights = np.zeros((5, len(b), dim + windings.shape[1]))
    weights[0, :, :dim] = burgers / (2 * np.pi)
    weights[1:4, :, :dim] = (swirls[..., None] * to_complex.conj()).real
    weights[4, :, dim:] = windings
    return weights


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
