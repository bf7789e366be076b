"""The same triangular crystal, described from a reference that is turned by a multiple of 60°.

A crystal with the wave vectors Gₘ(R + S) has the *distortion* S against the reference R. A *step* adds 60°
to its angle, and gives another *labeling* of its waves. That takes each vector to another or to its opposite,
so the amplitudes change places, some are conjugated, and their beats take up the difference. The density
stays as it is.
"""

import numpy as np
from numpy.typing import NDArray

STEP = np.pi / 3


class Relabeling:
    """Arguments are broadcast against one another.

    Attributes:
        sources: For each number of steps from 0 to 5, the amplitude that each one is taken from.
        flipped: Whether it is then conjugated.
    """

    def __init__(self, vectors: NDArray, reference: NDArray) -> None:
        self.reference, self._turns = reference, _turns(STEP * np.arange(6))
        self._upright = _turns(np.arctan2(reference[0, 1] - reference[1, 0], np.trace(reference)))
        turned = vectors @ self._turns
        gaps = np.linalg.norm(turned[:, :, None] - np.vstack([vectors, -vectors]), axis=-1)
        self.flipped, self.sources = np.divmod(gaps.argmin(axis=-1), len(vectors))
        self._shifts = (turned - vectors) @ reference

    def angles(self, distortions: NDArray) -> NDArray:
        """From the reference, in radians."""
        whole = (self.reference + distortions) @ self._upright.T
        return np.arctan2(whole[..., 0, 1] - whole[..., 1, 0], whole[..., 0, 0] + whole[..., 1, 1])

    def turned(self, angles: NDArray) -> NDArray:
        """The distortions of unstrained crystals."""
        return _turns(angles) @ self._upright - self.reference

    @staticmethod
    def steps(angles: NDArray, towards: NDArray | float = 0.0) -> NDArray:
        """How many bring each angle nearest to another. None for NaN."""
        return np.rint(np.nan_to_num(towards - angles) / STEP).astype(int)

    def distortions(self, distortions: NDArray, steps: NDArray) -> NDArray:
        return self._turns[steps % 6] @ (self.reference + distortions) - self.reference

    def beats(self, steps: NDArray, points: NDArray) -> NDArray:
        """The factor of each amplitude, along a new last axis. The last of ``points`` holds coordinates."""
        return np.exp(1j * (self._shifts[steps % 6] * points[..., None, :]).sum(axis=-1))

    def exchange(self, waves: NDArray, steps: NDArray) -> NDArray:
        """``waves`` in their new places, but without the beats. Their last axis runs over the amplitudes."""
        steps = _leading(steps % 6, waves.ndim - 1)
        moved = np.take_along_axis(waves, self.sources[steps], axis=-1)
        return np.where(self.flipped[steps], moved.conj(), moved)

    def waves(self, waves: NDArray, steps: NDArray, points: NDArray) -> NDArray:
        """The whole change, of ``waves`` with a row for each of the ``points``."""
        found, rows = waves.copy(), np.flatnonzero(steps % 6)
        beats = self.beats(steps[rows], points[rows])
        beats = np.expand_dims(beats, tuple(range(1, waves.ndim - 1)))
        found[rows] = self.exchange(waves[rows], steps[rows]) * beats
        return found

    def repeats(self, periods: NDArray) -> NDArray:
        """For each row, whether periodic amplitudes stay periodic, as they do along a lattice vector."""
        return np.abs(self.beats(np.array(1), periods) - 1).max(axis=-1) < 0.05


def _turns(angles: NDArray) -> NDArray:
    cosine, sine = np.cos(angles), np.sin(angles)
    return np.stack([np.stack([cosine, sine], axis=-1), np.stack([-sine, cosine], axis=-1)], axis=-2)


def _leading(values: NDArray, dimensions: int) -> NDArray:
    return values.reshape(values.shape + (1,) * (dimensions - values.ndim))
