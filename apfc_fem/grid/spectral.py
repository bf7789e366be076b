"""The Fourier method, with two-step exponential time differencing of second order.

The coefficients obey ∂η̂/∂t = Lη̂ + N̂, with L = −|G|²[AΓ(k² + 2q·k)² + B] and the rest of the local term in N.
A step is exact for an N that goes on as it did over the last one, and takes one pair of transforms.
"""

from collections.abc import Callable, Iterator

import ducc0
import numpy as np
from numpy.typing import NDArray

from apfc_fem.forms.split import SplitProblem
from apfc_fem.grid.layout import Grid
from apfc_fem.grid.method import GridMethod, kernel
from apfc_fem.initial.state import InitialFields

# Where seeds overlap, the local rates exceed those of the crystal by up to this factor.
OVERSHOOT = 1.1
# The relative error with which the Fourier series is summed at a point.
SAMPLING = 1e-7


def stabilizing_curvatures(problem: SplitProblem) -> NDArray:
    """For each scalar, a constant curvature in L with which the rest, in N, limits no step."""
    # A mode that alternates in sign is extrapolated threefold, on its way to the amplitudes and back.
    vegard = 18 * problem.crystal.expansion_coefficients**2 * (problem.stiffness * problem.squares**2).max()
    return OVERSHOOT * problem.scales.curvatures + vegard * problem.scales.largest_square


def _softness(problem: SplitProblem) -> NDArray:
    return np.array(problem.crystal.free_energy.softness(problem.crystal.values))


def _explicit_rate(problem: SplitProblem) -> float:
    """The fastest decay that N causes in any phase, with what the lag of the scalars adds."""
    parts, hessians, root = problem.parts, problem.scales.hessians, problem.friction[: problem.parts] ** -0.5
    cross, own = hessians[:, :parts, parts:], np.diagonal(hessians, axis1=1, axis2=2)[:, None, parts:]
    mobile = np.array([law.mobility > 0 for law in problem.laws])
    lag = 3 * mobile * cross / (4 * stabilizing_curvatures(problem) - 3 * own + 1e-300) @ cross.mT
    rest = hessians[:, :parts, :parts] - 2 * np.diag(np.repeat(_softness(problem), 2)) + lag
    return OVERSHOOT * float(np.linalg.eigvalsh(root[:, None] * rest * root).max())


def stabiliser(problem: SplitProblem, dt: float) -> float:
    """The least s for which steps of ``dt`` are stable, if −sη moves from N into L."""
    z, rate = np.linspace(0, 1, 201)[1:] * _explicit_rate(problem) * dt, _explicit_rate(problem) * dt
    first = -np.expm1(-z) / z
    # A mode that decays at this rate alternates in sign and grows once the left side is the larger.
    stable = (rate - z) * (first + 2 * (1 - first) / z) <= 1 + np.exp(-z)
    return 0.0 if rate <= 1 else float(z[stable.argmax()] / dt)


class Spectral(GridMethod):
    SPACING, POINTS_PER_WAVELENGTH, ARRAYS = 1.3, 5.0, 4

    def __init__(
        self, problem: SplitProblem, grid: Grid, initial: InitialFields, threads: int, dt: float
    ) -> None:
        super().__init__(problem, grid, initial, threads, dt)
        squares, fields = problem.squares, len(problem.squares) + len(problem.laws)
        self._damping[: len(squares)] = squares * _softness(problem) + stabiliser(problem, dt)
        self._hat, self._old = self.eta[:fields].copy(), grid.zeros(fields)
        self._transform(self._hat, forward=True)
        self._prepare()
        self.step(0.0, 0.0, np.inf)

    def _prepare(self) -> None:
        self._stiffness = self.problem.squares * self.problem.stiffness
        self._advance = kernel("spectral.c").advance.bind(self.grid.columns)
        self._symbols: dict[bytes, tuple[NDArray, NDArray]] = {}

    @staticmethod
    def count(least: int) -> int:
        return ducc0.fft.good_size(least)

    @staticmethod
    def stable_step(problem: SplitProblem, grid: Grid) -> float:
        return 1 / _explicit_rate(problem)

    def step(self, time: float, dt: float, last: float) -> None:
        """Between steps, ``_other`` holds N̂."""
        self._vary(time)
        symbols = *self._symbol(time - dt / 2), *self._symbol(time)
        advance = [
            self._advance.bind(
                *(each[m] for each in (self._hat, self._other, self._old, *symbols)),
                self._stiffness[m],
                self._damping[m],
                dt,
                dt / last,
            )
            for m in range(len(self.eta))
        ]

        def rows_of_all(rows: slice) -> float:
            return self.problem.stiffness @ [each(rows.start, rows.stop) for each in advance]

        self._finish(float(sum(self._each(rows_of_all, self._rows)) * self.grid.extent.prod()))

    def _finish(self, gradient_energy: float) -> None:
        """From a copy of the new coefficients in ``_other`` to the fields, their energy and their N̂."""
        self.eta, self._other = self._other, self.eta
        self._transform(self.eta, forward=False)
        self._total(gradient_energy, self._each(self._evaluate, self._rows))
        self._transform(self._other, forward=True)

    def state_arrays(self) -> dict[str, NDArray]:
        return {"coefficients": self._hat, "term": self._old}

    def restore(self, time: float, read: Callable[[str, NDArray], None]) -> None:
        read("coefficients", self._hat)
        self.step(time, 0.0, np.inf)
        read("term", self._old)

    def sample(self, points: NDArray, time: float) -> NDArray:
        grid, found = self.grid, np.empty((3, len(points), len(self._hat)), complex)
        series = ducc0.nufft.plan(
            nu2u=False,
            coord=np.ascontiguousarray(points - grid.origin),
            grid_shape=grid.counts,
            epsilon=SAMPLING,
            nthreads=self._threads,
            periodicity=grid.extent.tolist(),
            fft_order=True,
        )
        for m, (eta, others) in enumerate(zip(self._hat, self._spectra(time), strict=True)):
            # The mean stays out of the sum, so that a perfect crystal comes back to the last digit.
            mean, rest = eta[0, 0], eta.copy()
            rest[0, 0] = 0
            for which, values in enumerate((rest, *others)):
                found[which, :, m] = series.u2nu(forward=False, grid=grid.shaped(values))
            found[0, :, m] += mean
        return found

    def _spectra(self, time: float) -> Iterator[tuple[NDArray, NDArray]]:
        """Those of ρ and of ∂η/∂t, for each field."""
        for m, (a, b) in enumerate(zip(*self._symbol(time), strict=True)):
            eta, symbol = self._hat[m], a[:, None] + b
            yield symbol * eta, self._other[m] - (self._stiffness[m] * symbol**2 + self._damping[m]) * eta

    def _transform(self, array: NDArray, forward: bool) -> None:
        """In place, which is the faster way."""
        values = self.grid.shaped(array)
        ducc0.fft.c2c(values, range(1, values.ndim), forward, 2 if forward else 0, values, self._threads)

    def _symbol(self, time: float) -> tuple[NDArray, NDArray]:
        coefficients = self.problem.coefficients(time)
        if (key := coefficients.tobytes()) not in self._symbols:
            self._symbols = {key: self._symbol_of(coefficients)}
        return self._symbols[key]

    def _symbol_of(self, coefficients: NDArray) -> tuple[NDArray, NDArray]:
        """𝒢ₘ on the mode in a row and a column is the sum of these two at [m, row] and [m, column]."""
        grid, (*q, detuning) = self.grid, coefficients.T[..., None]
        k = [2 * np.pi * np.fft.fftfreq(n, step) for n, step in zip(grid.counts, grid.steps, strict=True)]
        x, *others = (-along * (along + 2 * shift) for along, shift in zip(k, q, strict=True))
        columns = np.zeros((len(x), grid.columns))
        grid.shaped(columns)[:] = others[0] if len(others) == 1 else others[0][..., None] + others[1][:, None]
        return x + detuning, columns
