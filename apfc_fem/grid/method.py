"""What the two methods share: the amplitudes on a grid, their local term, and threads."""

import math
import os
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray

from apfc_fem.codegen.compiler import Library, source
from apfc_fem.codegen.trace import Trace
from apfc_fem.forms.problem import Constants
from apfc_fem.forms.split import SplitProblem
from apfc_fem.forms.symbols import numbers, sizes, symbols, varying_at
from apfc_fem.grid.layout import Grid
from apfc_fem.initial.state import InitialFields


def kernel(name: str, **values: object) -> Library:
    return Library(
        source(Path(__file__).with_name(name), float, Path(__file__).with_name("pairs.h"), **values)
    )


def available_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


class GridMethod(ABC):
    """Holds the state, and steps it in place. No result depends on the number of ``threads``.

    Attributes:
        eta: The amplitudes and any further fields, as the grid lays them out.
        energy: The total F.
        change: The most by which the last step changed an amplitude.
    """

    # The default spacing: in core lengths, and as points in the wavelength of the fastest beat.
    SPACING: ClassVar[float]
    POINTS_PER_WAVELENGTH: ClassVar[float]
    # Arrays of all amplitudes that it holds.
    ARRAYS: ClassVar[int]

    def __init__(
        self, problem: SplitProblem, grid: Grid, initial: InitialFields, threads: int, dt: float
    ) -> None:
        """No step is longer than ``dt``."""
        self.problem, self.grid, self._threads = problem, grid, threads
        self._pool = ThreadPoolExecutor(max(1, threads - 1))
        count = self.width(problem)
        self.eta, self._other, self._rows = grid.zeros(count), grid.zeros(count), grid.row_blocks(count)
        for rows, x in grid.points():
            fields = initial.fields(x.reshape(len(x), -1))
            grid.shaped(self.eta)[: len(fields), rows] = fields.reshape(len(fields), *x.shape[1:])
        trace = Trace()
        u = trace.inputs("u", 2 * count)
        density = self._density(u, symbols(problem, trace)[0])
        derive = trace.code([*trace.gradient(density, u), density])
        # The local term is this × η − |G|² ∂f/∂η*.
        self._damping = np.zeros(count)
        self._varying, self._time = grid.zeros(len(varying_at(problem)), float), np.nan
        grid.shaped(used := np.zeros(grid.columns))[:] = 1
        self._local = kernel("local.c", count=count, derive=derive, **sizes(problem)).evaluate.bind(
            self.eta[0].size,
            grid.columns,
            used,
            numbers(problem),
            self._varying,
            self._mobilities(),
            self._damping,
        )
        self.energy = self.change = 0.0

    @staticmethod
    def width(problem: SplitProblem) -> int:
        """The complex fields that an array holds."""
        return len(problem.stiffness)

    def _density(self, u: Sequence[Any], given: Constants) -> Any:
        """The local energy, of their real and imaginary parts."""
        return self.problem.local(self.problem.fields(u), given)

    def _mobilities(self) -> NDArray:
        """The factor on its derivative in the local term of each."""
        return self.problem.squares / 2

    def means(self) -> NDArray:
        """Of the scalars."""
        return np.empty(0)

    @staticmethod
    def count(least: int) -> int:
        """The points along an axis that needs this many."""
        return least

    @staticmethod
    @abstractmethod
    def stable_step(problem: SplitProblem, grid: Grid) -> float:
        """The longest step at which the plain scheme is stable."""

    @staticmethod
    def accurate_step(problem: SplitProblem) -> float:
        """The longest step that gets the growth of unstable waves right, if that is a limit of its own."""
        return math.inf

    @abstractmethod
    def step(self, time: float, dt: float, last: float) -> None:
        """Advance by ``dt`` to ``time``. The step before took ``last``, or infinity if it doesn't count."""

    @abstractmethod
    def sample(self, points: NDArray, time: float) -> NDArray:
        """η, ρ and ∂η/∂t at the rows of ``points``, indexed [which, point, amplitude].

        Scalars follow the amplitudes, with their potentials in the place of ρ.
        """

    def state_arrays(self) -> dict[str, NDArray]:
        """The arrays from which all else follows."""
        return {"eta": self.eta}

    def restore(self, time: float, read: Callable[[str, NDArray], None]) -> None:
        """Take the state at ``time`` from ``read``, which fills one of those arrays."""
        read("eta", self.eta)
        self.step(time, 0.0, np.inf)

    def _each[T, R](self, work: Callable[[T], R], blocks: Sequence[T]) -> list[R]:
        """The results in order. Each thread takes the next block that is left."""
        left, results = iter(range(len(blocks))), dict[int, R]()

        def drain() -> None:
            for i in left:
                results[i] = work(blocks[i])

        helpers = [self._pool.submit(drain) for _ in range(min(self._threads, len(blocks)) - 1)]
        drain()
        for helper in helpers:
            helper.result()
        return [results[i] for i in range(len(blocks))]

    def _vary(self, time: float) -> None:
        """Bring the parts of terms that depend on position and time to this time."""
        if len(self._varying) and time != self._time and not (self.problem.steady and self._time >= 0):
            for rows, x in self.grid.points():
                found = varying_at(self.problem, x, time)
                for values, each in zip(self._varying, found.values(), strict=True):
                    self.grid.shaped(values)[rows] = each
        self._time = time

    def _evaluate(self, rows: slice) -> tuple[float, float]:
        """Replace the old amplitudes in ``_other`` by the local term. Returns ∫f and the largest change."""
        columns, square = self.grid.columns, np.zeros(1)
        total = self._local(self.eta, self._other, rows.start * columns, rows.stop * columns, square)
        return total * self.grid.steps.prod(), math.sqrt(square[0])

    def _total(self, gradient_energy: float, evaluated: list[tuple[float, float]]) -> None:
        energies, changes = zip(*evaluated, strict=True)
        self.energy, self.change = gradient_energy + float(sum(energies)), max(changes)
