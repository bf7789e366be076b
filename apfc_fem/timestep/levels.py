"""The fields at one time, and the arithmetic that a step does on them, each in a single pass."""

import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np
from mpi4py import MPI
from numpy.typing import NDArray

from apfc_fem.codegen.compiler import Library, source


@functools.cache
def level_kernel(fields: int, evolving: int) -> Library:
    return Library(source(Path(__file__).with_suffix(".c"), stride=fields, fields=evolving))


class Norms(NamedTuple):
    largest: float
    norm: float


@dataclass(frozen=True)
class TimeLevel:
    """``values`` has a row for each owned node, and its first ``evolving`` columns evolve."""

    time: float
    values: NDArray
    evolving: int

    def plus(self, terms: Sequence[tuple[float, "TimeLevel"]]) -> NDArray:
        """These values plus Σ weight × (other − these), for up to two others."""
        result = np.empty_like(self.values)
        self._kernel.extrapolate(*self._arguments(terms), result)
        return result

    def differences(self, terms: Sequence[tuple[float, "TimeLevel"]]) -> NDArray:
        """That sum alone, of the evolving fields."""
        result = np.empty((len(self.values), self.evolving))
        self._kernel.differentiate(*self._arguments(terms), result)
        return result

    def correct(self, comm: MPI.Intracomm, correction: NDArray, old: "TimeLevel") -> tuple[Norms, Norms]:
        """Add ``correction`` in place. Returns its size, and that of the change from ``old``. Collective."""
        sizes = np.zeros(4)
        self._kernel.correct(len(self.values), self.values, correction, old.values, sizes)
        comm.Allreduce(MPI.IN_PLACE, sizes[:2], MPI.MAX)
        comm.Allreduce(MPI.IN_PLACE, sizes[2:])
        first, second, *squares = sizes.tolist() if np.isfinite(sizes).all() else [math.inf] * 4
        return Norms(first, math.sqrt(squares[0])), Norms(second, math.sqrt(squares[1]))

    @property
    def _kernel(self) -> Library:
        return level_kernel(self.values.shape[1], self.evolving)

    def _arguments(self, terms: Sequence[tuple[float, "TimeLevel"]]) -> tuple[object, ...]:
        (wa, a), (wb, b) = *terms, *[(0.0, self)] * (2 - len(terms))
        return len(self.values), self.values, float(wa), a.values, float(wb), b.values
