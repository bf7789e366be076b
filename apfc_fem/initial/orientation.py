"""Turned and strained crystal: ηₘ = φₘ exp(i Gₘ S r), for a matrix S that we call its slope."""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.spatial.transform import Rotation

from apfc_fem.errors import InputError
from apfc_fem.initial.scene import AXES, Scene

# A slope is made exactly periodic if that changes it by less than this share of itself, and
# strains the crystal by less than MOST_MISFIT. Both pass a value that is typed to three digits.
ROUNDING, MOST_MISFIT = 0.01, 5e-4


def turning_axis(scene: Scene, axis: tuple[float, ...] | None, angle: float) -> NDArray:
    """The unit vector, with three entries, about which a piece is turned."""
    if scene.dimension == 2 and axis is not None:
        raise InputError("has no meaning in 2D, where grains turn in the plane; leave it out", "axis")
    if scene.dimension == 3 and axis is None and angle != 0:
        raise InputError("is missing; a turned grain in 3D needs one, such as [0, 0, 1]", "axis")
    return np.array([0.0, 0.0, 1.0]) if axis is None else scene.direction(axis, "axis")


def turn(dimension: int, degrees: ArrayLike, axis: NDArray) -> NDArray:
    """ℛᵀ, which turns the rows Gₘ when it multiplies them from the right; one for each angle."""
    matrices = Rotation.from_rotvec(np.radians(degrees)[..., None] * axis).as_matrix()
    return np.swapaxes(matrices, -1, -2)[..., :dimension, :dimension]


def beat(scene: Scene, slope: NDArray) -> float:
    return float(np.linalg.norm(scene.vectors @ slope, axis=-1).max())


def fit_periods(scene: Scene, slope: NDArray, periods: NDArray) -> tuple[NDArray, NDArray]:
    """The nearest slope that repeats along the rows of ``periods``, and whether it is near enough.

    It repeats along p if S p is a lattice translation. ``slope`` may be a stack of matrices.
    """
    fitted, near = slope.copy(), np.ones(slope.shape[:-2], dtype=bool)
    for period in periods:
        shift, length = slope @ period, np.linalg.norm(period)
        if np.abs(shift).max() > 1e-12 * length:
            miss = scene.translations.nearest(shift) - shift
            allowed = np.minimum(ROUNDING * np.linalg.norm(shift, axis=-1), MOST_MISFIT * length)
            near &= np.linalg.norm(miss, axis=-1) <= allowed + 1e-12 * length
            fitted += miss[..., :, None] * period / length**2
    return fitted, near


def periodic_slope(
    scene: Scene, slope_at: Callable[[NDArray], NDArray], angle: float, periods: NDArray, cure: str = ""
) -> NDArray:
    """``slope_at(angle)``, made exactly periodic. Refuses an angle for which it is far from that."""
    fitted, near = fit_periods(scene, slope_at(np.array(angle)), periods)
    if near:
        return fitted
    axes = " and ".join(AXES[int(period.argmax())] for period in periods)
    problem = f"a crystal turned by {angle:g}° can't be periodic along {axes} in this box"
    best = _nearest_angle(scene, slope_at, angle, periods)
    found = "no angle works" if best is None else f"the nearest angle that works is {best:.5g}"
    raise InputError(f"{problem}; {found}{cure}", "angle")


def _nearest_angle(
    scene: Scene, slope_at: Callable[[NDArray], NDArray], angle: float, periods: NDArray
) -> float | None:
    def misfits(angles: NDArray) -> tuple[NDArray, NDArray]:
        slopes = slope_at(angles)
        fitted, near = fit_periods(scene, slopes, periods)
        return np.linalg.norm(fitted - slopes, axis=(1, 2)), near

    step = 0.005  # degrees, well within MOST_MISFIT
    angles = step * (np.arange(-12000, 12001) + round(angle / step))
    misfit, near = misfits(angles)
    dips = np.flatnonzero(near[1:-1] & (misfit[1:-1] <= misfit[:-2]) & (misfit[1:-1] <= misfit[2:])) + 1
    if len(dips) == 0:
        return None
    close = angles[dips[np.abs(angles[dips] - angle).argmin()]] + step * np.linspace(-1, 1, 201)
    misfit, near = misfits(close)
    return round(float(close[np.where(near, misfit, np.inf).argmin()]), 9) + 0.0
