"""The polar form: modulus and phase are the polynomials, and ρₘ counts its phase from that of ηₘ.

Outside the kernel the nodes keep their complex values, so steps, walls and the preconditioner are those of
the rotated basis. The Jacobian leaves out the curvature of this change of coordinates, which multiplies the
residual.
"""

import numpy as np
from numpy.typing import NDArray

from apfc_fem.forms.problem import Problem


class Coordinates:
    """Those in which a kernel takes rows of all fields. These leave them as they are."""

    def __init__(self, problem: Problem) -> None:
        self._eta = slice(0, problem.parts)
        self._rho = slice(problem.evolving, problem.evolving + problem.parts)

    def place(self, state: NDArray) -> None:
        """Change the state in place, and take it as the one around which the other methods work."""

    def push(self, change: NDArray) -> None:
        """Change a small change of the state in place."""

    def pull(self, forces: NDArray) -> None:
        """The transpose."""


class PolarCoordinates(Coordinates):
    def place(self, state: NDArray) -> None:
        eta, rho = self._waves(state)
        self._moduli = np.abs(eta)
        self._back = eta.conj() / self._moduli
        rho *= self._back
        eta[:], self._rest = self._moduli + 1j * np.angle(eta), rho.copy()

    def push(self, change: NDArray) -> None:
        eta, rho = self._waves(change)
        eta *= self._back
        eta.imag /= self._moduli
        rho[:] = rho * self._back - 1j * self._rest * eta.imag

    def pull(self, forces: NDArray) -> None:
        eta, rho = self._waves(forces)
        eta.imag = (eta.imag + (rho.conj() * self._rest).imag) / self._moduli
        eta *= self._back.conj()
        rho *= self._back.conj()

    def _waves(self, rows: NDArray) -> tuple[NDArray, NDArray]:
        kind = np.result_type(rows, np.complex64)
        return rows[:, self._eta].view(kind), rows[:, self._rho].view(kind)
