"""One crystal, blended into the state across a smooth outline."""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from apfc_fem.initial.orientation import beat
from apfc_fem.initial.piece import Layer, Support
from apfc_fem.initial.scene import Scene

# The width of an outline, unless one is given: about that of a solid–liquid front at A ≈ 1.
WIDTH = 8.0
# In widths outside the outline: where the weight falls below the round-off of 1; below 3·10⁻⁴,
# which no mesh needs to follow; and below 1 %, at which a periodic box may cut it off.
REACH, VISIBLE, SEAM = 19, 4, 2.3


class Inlay(Layer):
    """ηₘ ← (1 − w) ηₘ + w φₘ exp(i Gₘ S (r − origin)), with w = (1 − tanh(depth)) / 2.

    ``depth`` is a function of r − ``center``, in widths, and negative inside.
    """

    def __init__(
        self,
        scene: Scene,
        center: NDArray,
        depth: Callable[[NDArray], NDArray],
        slope: NDArray,
        support: Support,
        origin: NDArray | None = None,
    ) -> None:
        self._scene, self._center, self._depth = scene, center, depth
        self._shifts = scene.model.G @ slope
        self._crystal = scene.model.amplitudes * np.exp(
            0j if origin is None else 1j * self._shifts @ (center - origin)
        )
        self.supports, self.beat = [support], beat(scene, slope)

    def lay(self, x: NDArray, eta: NDArray) -> None:
        offset = self._scene.offset(x, self._center)
        depth = self._depth(offset)
        near = np.flatnonzero(depth < REACH)
        crystal = self._crystal[:, None] * np.exp(1j * (self._shifts @ offset[:, near]))
        eta[:, near] += (1 - np.tanh(depth[near])) / 2 * (crystal - eta[:, near])

    def mix(self, x: NDArray, values: NDArray) -> None:
        weight = (1 - np.tanh(self._depth(self._scene.offset(x, self._center)))) / 2
        values += weight * (self._scene.levels(x) - values)
