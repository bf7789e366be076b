"""A round grain of turned crystal."""

import numpy as np
from numpy.typing import NDArray

from apfc_fem.core.validation import Angle, Place, Point, Positive, description
from apfc_fem.initial.blended_grain import REACH, SEAM, VISIBLE, WIDTH, BlendedGrain
from apfc_fem.initial.context import InitialContext
from apfc_fem.initial.orientation import periodic_distortion, turn, turning_axis
from apfc_fem.initial.piece import Layer, Solid, Support


@description
class Grain(Solid):
    """A disc or ball of crystal, turned anticlockwise by ``angle`` degrees (in 3D, about ``axis``).

    w = (1 − tanh((|r − c| − radius) / width)) / 2
    ηₘ ← (1 − w) ηₘ + w φₘ exp(i (ℛGₘ − Gₘ)·(r − c))
    """

    center: Place
    radius: Positive
    angle: Angle = 0.0
    axis: Point | None = None
    width: Positive = WIDTH

    def _layers(self, context: InitialContext, origin: NDArray | None = None) -> list[Layer]:
        """The crystal is turned about ``origin``, or else about its centre."""
        center, axis = context.vector(self.center, "center"), turning_axis(context, self.axis, self.angle)
        spanned = context.periods[context.periods.sum(axis=1) / 2 < self.radius + SEAM * self.width]
        distortion = periodic_distortion(
            context,
            lambda angle: turn(context.dimension, angle, axis) - context.reference,
            context.reduced(self.angle),
            spanned,
            cure=f", or keep radius + {SEAM} width below half the box, clear of the grain's image",
        )
        reach = self.radius + VISIBLE * self.width
        support = Support(center - reach, center + reach, max(self.radius, self.width))
        grain = BlendedGrain(
            context,
            center,
            lambda r: (np.linalg.norm(r, axis=0) - self.radius) / self.width,
            distortion,
            support,
            origin,
        )
        grain.ball = center, self.radius + REACH * self.width
        return [grain]
