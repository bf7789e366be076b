"""The preconditioner's block for a scalar c and its potential μ.

With the local term replaced by a constant s, and σ = ∂(rate)/∂c, it is M ⊗ P + K ⊗ Q:

    (sM + κK) c − M μ = f,    σM c + mK μ = g.

Unless c is conserved, the last K is M. The eigenvectors of P⁻¹Q part it into two scalar matrices M + λK.
So it takes two more lanes in the factors of the amplitudes.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

# Where ms²/4κσ is 1, the two eigenvectors coincide. s is changed to keep it this factor away from there.
APART = 2.0
# If diffusion gets this share of a core in a step, the field is as good as frozen, and M ⊗ P serves.
FROZEN = 1e-3


@dataclass(frozen=True)
class DiffusionBlock:
    curvature: float
    stiffness: float
    mobility: float
    shift: float
    conserved: bool

    def whole(self) -> tuple[NDArray, NDArray]:
        """P and Q."""
        local, diffusive = (0.0, self.mobility) if self.conserved else (self.mobility, 0.0)
        return np.array([[self.curvature, -1], [self.shift, local]]), np.diag([self.stiffness, diffusive])

    def split(self, core: float) -> tuple[NDArray, NDArray, NDArray]:
        """Each λ, and the matrices [field, λ] that take the rows to its unknown, and that to the fields."""
        (P, Q), reach = self.whole(), self.mobility / self.shift
        spread = self.curvature + self.stiffness / core**2 if self.conserved else self.stiffness
        if reach * spread < (FROZEN * core) ** 2:
            return np.zeros(2), np.linalg.inv(P).T, np.eye(2)
        fourth_order = self.stiffness and self.conserved
        ratio = reach * self.curvature**2 / (4 * self.stiffness) if fourth_order else np.inf
        if 1 / APART < ratio < APART:
            P[0, 0] *= np.sqrt((APART if ratio > 1 else 1 / APART) / ratio)
        values, vectors = np.linalg.eig(np.linalg.solve(P, Q))
        return values, np.linalg.inv(P @ vectors).T, vectors
