"""One crystal, blended into the state across a smooth outline."""

from collections.abc import Callable
from itertools import product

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


class BlendedGrain(Layer):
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
        self._crystal = scene.model.crystal.amplitudes * np.exp(
            0j if origin is None else 1j * self._shifts @ (center - origin)
        )
        self.supports, self.beat = [support], beat(scene, slope)
        self.slopes = slope[None]

    def covers(self) -> bool:
        """Every outline is convex."""
        scene, half = self._scene, self._scene.extent / 2
        ends = np.where(scene.periodic, [-half, half], np.array([scene.lower, scene.upper]) - self._center)
        return bool((self._depth(np.array(list(product(*ends.T))).T) < -VISIBLE).all())

    def lay(self, x: NDArray, eta: NDArray) -> None:
        near, weight, crystal = self._own(x)
        eta[:, near] += weight * (crystal - eta[:, near])

    def lay_reduced(self, x: NDArray, eta: NDArray, angles: NDArray) -> None:
        """The fainter of the two crystals is described as the other is."""
        (near, weight, crystal), relabeling = self._own(x), self._scene.relabeling
        assert relabeling is not None and self.slopes is not None
        own, below, before = relabeling.angles(self.slopes), eta[:, near], angles[near]
        leads = weight * np.linalg.norm(crystal, axis=0) >= (1 - weight) * np.linalg.norm(below, axis=0)
        angles[near] = after = np.where(leads, own, before)
        below, crystal = (
            relabeling.waves(waves.T, relabeling.steps(its, after), x[:, near].T).T
            for waves, its in ((below, before), (crystal, own))
        )
        eta[:, near] = below + weight * (crystal - below)

    def _own(self, x: NDArray) -> tuple[NDArray, NDArray, NDArray]:
        """The points that it reaches, with its weight and its amplitudes there."""
        offset = self._scene.offset(x, self._center)
        depth = self._depth(offset)
        near = np.flatnonzero(depth < REACH)
        crystal = self._crystal[:, None] * np.exp(1j * (self._shifts @ offset[:, near]))
        return near, (1 - np.tanh(depth[near])) / 2, crystal

    def mix(self, x: NDArray, values: NDArray) -> None:
        weight = (1 - np.tanh(self._depth(self._scene.offset(x, self._center)))) / 2
        values += weight * (self._scene.levels(x) - values)
