"""Turned and strained crystal: ηₘ = φₘ exp(i Gₘ S r), where the matrix S is its distortion."""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.spatial.transform import Rotation

from apfc_fem.core.errors import InputError
from apfc_fem.initial.context import AXES, InitialContext

# A distortion is made exactly periodic if that changes it by less than this share of itself, and
# strains the crystal by less than MOST_MISFIT. Both pass a value that is typed to three digits.
ROUNDING, MOST_MISFIT = 0.01, 5e-4
# A side that fits is looked for among so many lattice vectors on either side of the present one.
TRIED = 500


def turning_axis(context: InitialContext, axis: tuple[float, ...] | None, angle: float) -> NDArray:
    """The unit vector, with three entries, about which a piece is turned."""
    if context.dimension == 2 and axis is not None:
        raise InputError("has no meaning in 2D, where grains turn in the plane; leave it out", "axis")
    if context.dimension == 3 and axis is None and angle != 0:
        raise InputError("is missing; a turned grain in 3D needs one, such as [0, 0, 1]", "axis")
    return np.array([0.0, 0.0, 1.0]) if axis is None else context.direction(axis, "axis")


def turn(dimension: int, degrees: ArrayLike, axis: NDArray) -> NDArray:
    """ℛᵀ, which turns the rows Gₘ when it multiplies them from the right; one for each angle."""
    matrices = Rotation.from_rotvec(np.radians(degrees)[..., None] * axis).as_matrix()
    return np.swapaxes(matrices, -1, -2)[..., :dimension, :dimension]


def beat(context: InitialContext, distortion: NDArray) -> float:
    return float(np.linalg.norm(context.vectors @ distortion, axis=-1).max())


def fit_periods(context: InitialContext, distortion: NDArray, periods: NDArray) -> tuple[NDArray, NDArray]:
    """The nearest distortion that repeats along the rows of ``periods``, and whether it is near enough.

    It repeats along p if S p is a lattice translation. ``distortion`` may be a stack of matrices.
    """
    fitted, near = distortion.copy(), np.ones(distortion.shape[:-2], dtype=bool)
    for period in periods:
        shift, length = distortion @ period, np.linalg.norm(period)
        if np.abs(shift).max() > 1e-12 * length:
            miss = context.translations.nearest(shift) - shift
            allowed = np.minimum(ROUNDING * np.linalg.norm(shift, axis=-1), MOST_MISFIT * length)
            near &= np.linalg.norm(miss, axis=-1) <= allowed + 1e-12 * length
            fitted += miss[..., :, None] * period / length**2
    return fitted, near


def periodic_distortion(
    context: InitialContext,
    distortion_at: Callable[[NDArray], NDArray],
    angle: float,
    periods: NDArray,
    cure: str = "",
) -> NDArray:
    """``distortion_at(angle)``, made exactly periodic. Refuses an angle for which it is far from that."""
    fitted, near = fit_periods(context, distortion_at(np.array(angle)), periods)
    if near:
        return fitted
    axes = " and ".join(AXES[int(period.argmax())] for period in periods)
    problem = f"a crystal turned by {angle:g}° can't be periodic along {axes} in this box"
    best = _nearest_angle(context, distortion_at, angle, periods)
    if best == 0 and angle != 0:  # which is no turned crystal at all
        found = "the only angle near it that works is 0"
    else:
        found = "no angle works" if best is None else f"the nearest angle that works is {best:.5g}"
    sides = fitting_sides(context, distortion_at(np.array(angle)), periods)
    raise InputError(f"{problem}; {sides}{found}{cure}", "angle")


def fitting_sides(context: InitialContext, distortion: NDArray, periods: NDArray) -> str:
    """A clause that names the nearest box in which ``distortion`` repeats, if there is one."""
    sides, shortest = context.extent.copy(), np.linalg.norm(context.translations.around(0 * distortion[0], 1))
    for period in periods:
        if fit_periods(context, distortion, period[None])[1]:
            continue
        axis = int(period.argmax())
        shift, way = distortion[:, axis], np.eye(context.dimension)[axis]
        tried = sides[axis] + shortest / np.linalg.norm(shift) * np.arange(-4 * TRIED, 4 * TRIED) / 4
        vectors = context.translations.nearest(np.outer(tried[tried > 0], shift))
        lengths = np.unique([float(f"{each:.6g}") for each in vectors @ shift / (shift @ shift) if each > 0])
        nearest_first = lengths[np.abs(lengths - sides[axis]).argsort()]
        fitting = (each for each in nearest_first if fit_periods(context, distortion, each * way[None])[1])
        if (side := next(fitting, None)) is None:
            return ""
        sides[axis] = side
    return f"it fits a box with the sides {' × '.join(f'{side:.6g}' for side in sides)}; in this one, "


def _nearest_angle(
    context: InitialContext, distortion_at: Callable[[NDArray], NDArray], angle: float, periods: NDArray
) -> float | None:
    def misfits(angles: NDArray) -> tuple[NDArray, NDArray]:
        distortions = distortion_at(angles)
        fitted, near = fit_periods(context, distortions, periods)
        return np.linalg.norm(fitted - distortions, axis=(1, 2)), near

    step = 0.005  # degrees, well within MOST_MISFIT
    angles = step * (np.arange(-12000, 12001) + round(angle / step))
    misfit, near = misfits(angles)
    dips = np.flatnonzero(near[1:-1] & (misfit[1:-1] <= misfit[:-2]) & (misfit[1:-1] <= misfit[2:])) + 1
    if len(dips) == 0:
        return None
    close = angles[dips[np.abs(angles[dips] - angle).argmin()]] + step * np.linspace(-1, 1, 201)
    misfit, near = misfits(close)
    return round(float(close[np.where(near, misfit, np.inf).argmin()]), 9) + 0.0
