"""A round grain of turned crystal."""

import numpy as np
from numpy.typing import NDArray
from scipy.spatial.transform import Rotation

from apfc_fem.errors import InputError
from apfc_fem.initial.piece import Piece, Support
from apfc_fem.models.amplitude import Model
from apfc_fem.validation import Number, Point, Positive, description

# This many widths outside its radius, a grain's weight is below the round-off of 1.
REACH = 19
# This many widths outside, the weight is 3·10⁻⁴, which no mesh needs to follow.
VISIBLE = 4


@description
class Grain(Piece):
    """A disc or ball of crystal, turned anticlockwise by ``angle`` degrees (in 3D, about ``axis``).

    w = (1 − tanh((|r − c| − radius) / width)) / 2
    ηₘ ← (1 − w) ηₘ + w φₘ exp(i (ℛGₘ − Gₘ)·(r − c))
    """

    center: Point
    radius: Positive
    angle: Number = 0.0
    axis: Point | None = None
    width: Positive = 8.0

    def _check(self, model: Model) -> None:
        if len(self.center) != model.dimension:
            problem = f"has {len(self.center)} entries, but the lattice is {model.dimension}D"
            raise InputError(f"{problem}; give {model.dimension}", "center")
        if model.dimension == 2 and self.axis is not None:
            raise InputError("has no meaning in 2D, where grains turn in the plane; leave it out", "axis")
        if model.dimension == 3 and self.axis is None and self.angle != 0:
            raise InputError("is missing; a turned grain in 3D needs one, such as [0, 0, 1]", "axis")
        if self.axis is not None and (len(self.axis) != 3 or np.linalg.norm(self.axis) == 0):
            raise InputError(f"must be 3 numbers that are not all zero, not {list(self.axis)}", "axis")

    def _lay(self, model: Model, x: NDArray, eta: NDArray) -> None:
        offset = x - np.array(self.center)[:, None]
        depth = (np.linalg.norm(offset, axis=0) - self.radius) / self.width
        near = np.flatnonzero(depth < REACH)
        weight = (1 - np.tanh(depth[near])) / 2
        crystal = model.amplitudes[:, None] * np.exp(1j * (self._shifts(model) @ offset[:, near]))
        eta[:, near] += weight * (crystal - eta[:, near])

    def _support(self, model: Model) -> Support:
        center, reach = np.array(self.center), self.radius + VISIBLE * self.width
        return Support(center - reach, center + reach, max(self.radius, self.width))

    def _beat(self, model: Model) -> float:
        return float(np.linalg.norm(self._shifts(model), axis=1).max())

    def _shifts(self, model: Model) -> NDArray:
        """ℛGₘ − Gₘ, a row for each vector."""
        axis = np.array(self.axis or (0.0, 0.0, 1.0))
        turn = Rotation.from_rotvec(np.radians(self.angle) * axis / np.linalg.norm(axis)).as_matrix()
        return model.G @ turn[: model.dimension, : model.dimension].T - model.G
