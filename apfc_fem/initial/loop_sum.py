"""The field of many dislocation loops, summed as ``line_sum`` does for lines, with cubes for its squares."""

from dataclasses import dataclass, field, replace
from itertools import product
from typing import Self

import numpy as np
from numpy.polynomial.chebyshev import chebpts1, chebvander
from numpy.typing import NDArray

from apfc_fem.initial.line_sum import FAR, faded
from apfc_fem.initial.volterra import core_depletion, loop_displacement

# Chebyshev points along each side of a cube.
ORDER = 7
# A cube with no more loops near it than this is not divided, nor is one of fewer core lengths in a half side.
FEW_LOOPS, SMALLEST = 12, 4.0
# A polynomial can follow the window on periodic images over a half side of this share of its fade.
SMOOTH = 0.4
# The first cube is shifted by this share of its half side, so that faces miss the round places of meshes.
ASKEW = 0.01 * np.sqrt([2, 3, 5])

_POINTS = chebpts1(ORDER)
_NODES = np.array([*product(_POINTS, repeat=3)]).T
_FIT = np.linalg.inv(chebvander(_POINTS, ORDER - 1))


@dataclass(frozen=True)
class Rings:
    """Loops, with a row for each. Along the ``periodic`` axes, their fields fade over the length ``fade``."""

    centers: NDArray
    radii: NDArray
    normals: NDArray
    burgers: NDArray
    windings: NDArray
    core: float
    periodic: NDArray
    fade: float

    def only(self, chosen: NDArray) -> Self:
        names = ("centers", "radii", "normals", "burgers", "windings")
        return replace(self, **{name: getattr(self, name)[chosen] for name in names})

    def repeated(self, lower: NDArray, upper: NDArray) -> Self:
        """All images that reach into this box."""
        sides, reach = upper - lower, self.radii.max() + self.core + self.fade
        counts = np.ceil(reach / sides).astype(int) * self.periodic
        shifts = sides * np.array([*product(*(range(-count, count + 1) for count in counts))])
        within = np.where(self.periodic, lower + (self.centers - lower) % sides, self.centers)
        images = self.only(np.tile(np.arange(len(within)), len(shifts)))
        images = replace(images, centers=(shifts[:, None] + within).reshape(-1, 3))
        return images.reaching((lower + upper) / 2, sides / 2)

    def reaching(self, center: NDArray, half: NDArray | float) -> Self:
        """Those whose windows reach into a box."""
        gaps = (np.abs(self.centers - center) - half)[:, self.periodic]
        return self.only((gaps < (self.radii + self.core + self.fade)[:, None]).all(axis=1))

    def distances(self, point: NDArray) -> NDArray:
        """To the disc of each, which is its cut."""
        offsets = point - self.centers
        heights = (offsets * self.normals).sum(axis=1)
        across = np.linalg.norm(offsets - heights[:, None] * self.normals, axis=1)
        return np.hypot(np.maximum(across - self.radii, 0), heights)

    def at(self, x: NDArray) -> NDArray:
        """Rows of the displacement, and then of the logarithm of the factor on each modulus."""
        total = np.zeros((3 + self.windings.shape[1], x.shape[1]))
        for i, radius in enumerate(self.radii):
            offset = x - self.centers[i, :, None]
            window = faded((np.abs(offset[self.periodic]) - radius - self.core) / self.fade).prod(axis=0)
            u, distance = loop_displacement(offset, radius, self.normals[i], self.burgers[i], self.core)
            total[:3] += window * u
            total[3:] += np.outer(self.windings[i], window * core_depletion(distance, self.core))
        return total


@dataclass
class OctreeCell:
    """With the loops ``near`` it, and at its nodes the field of those ``far`` from it."""

    center: NDArray
    half: float
    near: Rings
    far: NDArray
    _eighths: dict[int, "OctreeCell"] = field(default_factory=dict)

    @classmethod
    def around(cls, rings: Rings, lower: NDArray, upper: NDArray) -> Self:
        half = float((upper - lower).max()) / 2
        return cls.among(rings, lower + half * (1 + ASKEW), half * (1 + 2 * ASKEW.max()))

    @classmethod
    def among(cls, rings: Rings, center: NDArray, half: float, others: NDArray | float = 0.0) -> Self:
        """``others`` is the field at its nodes of all loops but the ``rings``."""
        rings = rings.reaching(center, half)
        rough = rings.periodic.any() and half > SMOOTH * rings.fade
        near = (rings.distances(center) < FAR * half) | rough
        far = others + rings.only(~near).at(center[:, None] + half * _NODES)
        return cls(center, half, rings.only(near), far)

    def at(self, x: NDArray) -> NDArray:
        """At points within it."""
        if len(self.near.radii) <= FEW_LOOPS or self.half < SMALLEST * self.near.core:
            return self.near.at(x) + self._smooth(x)
        total, eighths = np.empty((len(self.far), x.shape[1])), [1, 2, 4] @ (x > self.center[:, None])
        for eighth in np.unique(eighths):
            within = np.flatnonzero(eighths == eighth)
            total[:, within] = self._eighth(eighth).at(x[:, within])
        return total

    def _smooth(self, x: NDArray) -> NDArray:
        a, b, c = chebvander((x - self.center[:, None]) / self.half, ORDER - 1) @ _FIT
        planes = (b[:, :, None] * c[:, None]).reshape(len(a), -1) @ self.far.reshape(-1, ORDER**2).T
        return np.einsum("nri,ni->rn", planes.reshape(len(a), -1, ORDER), a)

    def _eighth(self, which: int) -> "OctreeCell":
        if which not in self._eighths:
            half = self.half / 2
            center = self.center + np.where(which & np.array([1, 2, 4]), half, -half)
            others = self._smooth(center[:, None] + half * _NODES)
            self._eighths[which] = self.among(self.near, center, half, others)
        return self._eighths[which]
