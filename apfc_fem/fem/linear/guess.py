"""A first guess for a Newton correction, from the one before.

Successive corrections are much alike. The guess goes into the state before the residual is taken, so it
costs no iteration.
"""

import functools
from pathlib import Path

import numpy as np
from mpi4py import MPI
from numpy.typing import NDArray

from apfc_fem.codegen.compiler import Library, source
from apfc_fem.forms.problem import Problem

# The predictor's error grows as this power of a step's length, if the two before it are as long.
POWER = 1 + 1 / 2 + 1 / 3
# A guess is at most this many times the last correction.
LARGEST = 2.0


@functools.cache
def guess_kernel(fields: int, evolving: int) -> Library:
    return Library(source(Path(__file__).with_suffix(".c"), stride=fields, evolving=evolving))


class Guess:
    """For the ``rows`` of one mesh. ``shift`` is ∂(rate)/∂u, which goes as the inverse of the step.

    Attributes:
        share: Of the last correction, in the present guess.
    """

    def __init__(self, comm: MPI.Intracomm, problem: Problem, rows: int) -> None:
        self._comm, self._weights = comm, problem.weights**2
        self._kernel = guess_kernel(len(problem.names), problem.evolving)
        self._last = np.zeros((rows, len(problem.names)), np.float32)
        self._shift = self._likeness = self.share = 0.0

    def moved(self, u: NDArray, rate: NDArray, shift: float) -> tuple[NDArray, NDArray]:
        """The state and its rate, with the guess."""
        self.share = min(self._likeness * (self._shift / shift) ** POWER, LARGEST)
        if not self.share:
            return u, rate
        moved = np.empty_like(u), np.empty_like(rate)
        self._kernel.move(len(u), self._last, self.share, float(shift), u, rate, *moved)
        return moved

    def completed(self, rest: NDArray, shift: float) -> NDArray:
        """The whole correction, in place of the ``rest`` that the guess had left. Collective."""
        sums = np.empty((2, rest.shape[1]))
        self._kernel.complete(len(rest), self._last, self.share, rest, sums)
        self._comm.Allreduce(MPI.IN_PLACE, sums)
        product, square = sums @ self._weights
        # The next guess gets as much of this correction as would have been best of the last.
        best = product / square * (shift / self._shift) ** POWER if 0 < square < np.inf else 0.0
        self._likeness, self._shift = min(float(best), 1.0) if best > 0 else 0.0, shift
        return rest
