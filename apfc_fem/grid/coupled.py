"""The Fourier method with scalars, or with the full kernel of XPFC.

Its linear rates come from tables. A scalar has L = −mk²(κk² + s) and N̂ = mk²(sĉ − ∂f/∂c), where the
constant s outweighs the curvature of f, so that it limits no step. Without conservation, mk² is m.
In an alloy with Vegard's law, f depends
on 𝒢ₘηₘ too, which is then transformed along with the fields.
"""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from apfc_fem.codegen.arithmetic import dot
from apfc_fem.forms.problem import Constants
from apfc_fem.forms.split import SplitProblem
from apfc_fem.grid.method import kernel
from apfc_fem.grid.spectral import Spectral, stabilizing_curvatures

# In units of the explicit rate of a growing wave. Its growth is then right to about 0.5 %.
SPINODAL_STEP = 0.15
# The same for a field that is not conserved, in units of its fastest rate.
RELAXATION_STEP = 0.5


class Tables(NamedTuple):
    """On the modes of each amplitude: 𝒢ₘ. On those of each field: the factor of |û|² in F, and −L."""

    symbol: NDArray
    energy: NDArray
    decay: NDArray


class CoupledSpectral(Spectral):
    """The rows of its arrays are the amplitudes, the scalars, and then any 𝒢ₘηₘ."""

    ARRAYS = 6

    @staticmethod
    def width(problem: SplitProblem) -> int:
        return len(problem.stiffness) * (1 + problem.free_energy.detuned) + len(problem.laws)

    @staticmethod
    def accurate_step(problem: SplitProblem) -> float:
        """The fastest wave of a spinodal has k² = |f″|/2κ, and its N has the rate mk²(s + |f″|)."""
        steps = [np.inf]
        curvatures = stabilizing_curvatures(problem)
        for law, bend, s in zip(problem.laws, problem.scales.spinodals, curvatures, strict=True):
            if law.conserved and bend and law.stiffness:
                steps.append(SPINODAL_STEP * 2 * law.stiffness / (law.mobility * bend * (bend + s)))
            elif law.mobility and s and not law.conserved:
                steps.append(RELAXATION_STEP / (law.mobility * (bend + s)))
        return min(steps)

    def _density(self, u: Sequence[Any], given: Constants) -> Any:
        problem, parts, count = self.problem, self.problem.parts, len(self.problem.laws)
        fields, rho = [*u[:parts], *u[parts::2][:count]], u[parts + 2 * count :]
        total = problem.free_energy.local(fields, given.parameters)
        for m, d in enumerate(problem.free_energy.detunings(fields, given.parameters)):
            total += 2 * problem.stiffness[m] * d * dot(rho[2 * m : 2 * m + 2], u[2 * m : 2 * m + 2])
        return total

    def _mobilities(self) -> NDArray:
        problem = self.problem
        return np.resize(np.append(problem.squares / 2, np.ones(len(problem.laws))), self.width(problem))

    def _prepare(self) -> None:
        problem, count = self.problem, len(self.problem.stiffness)
        self._real = slice(count, len(self._hat))
        self._damping[self._real] = stabilizing_curvatures(problem)
        self._squares = -self._whole(np.zeros((1, len(self.grid.counts) + 1)))[0]
        self._gains = np.zeros((len(problem.laws), *self._squares.shape))
        for gains, law in zip(self._gains, problem.laws, strict=True):
            gains[:] = law.mobility * (self._squares if law.conserved else 1)
        self._advance_tabled, self._known = kernel("spectral.c").advance_tabled, dict[bytes, Tables]()

    def _whole(self, coefficients: NDArray) -> NDArray:
        rows, columns = self._symbol_of(coefficients)
        return rows[:, :, None] + columns[:, None]

    def _tables(self, time: float) -> Tables:
        problem, it, coefficients = self.problem, self.problem.free_energy, self.problem.coefficients(time)
        if (key := coefficients.tobytes()) not in self._known:
            symbol, squares = self._whole(coefficients), problem.squares[:, None, None]
            if it.coefficients.kernel is None:
                energy = problem.stiffness[:, None, None] * symbol**2
            else:
                full = it.coefficients.kernel(np.maximum(squares - symbol, 0))
                energy = full[0] - np.array(it.coefficients.B)[it.lattice.mode, None, None]
                symbol = -full[1] / (2 * problem.stiffness[:, None, None])  # which gives the right stress
            gradients = np.multiply.outer([law.stiffness for law in problem.laws], self._squares)
            damping = self._damping[:, None, None]
            decay = squares * energy + damping[: len(energy)], self._gains * (gradients + damping[self._real])
            tables = Tables(symbol, np.concatenate([energy, gradients / 2]), np.concatenate(decay))
            self._known = {key: tables}
        return self._known[key]

    def step(self, time: float, dt: float, last: float) -> None:
        """Between steps, ``_other`` holds N̂."""
        self._vary(time)
        middle, end, real = self._tables(time - dt / 2), self._tables(time), self._real
        arrays = self._hat, self._other, self._old, middle.decay, end.energy
        advance = [
            self._advance_tabled.bind(self.grid.columns, *(each[row] for each in arrays), dt, dt / last)
            for row in range(len(self._hat))
        ]
        sums = self._each(lambda rows: sum(each(rows.start, rows.stop) for each in advance), self._rows)
        if expands := self.problem.free_energy.detuned:
            np.multiply(end.symbol, self._hat[: real.start], out=self._other[real.stop :])
        self._finish(float(sum(sums) * self.grid.extent.prod()))
        self._forces = self._other[real].copy()
        self._other[real] *= self._gains
        if expands:
            self._other[real.stop :] *= end.symbol
            self._other[: real.start] += self._other[real.stop :]

    def means(self) -> NDArray:
        return self._hat[self._real, 0, 0].real

    def _spectra(self, time: float) -> Iterator[tuple[NDArray, NDArray]]:
        tables, first = self._tables(time), self._real.start
        for row, field in enumerate(self._hat):
            rate = self._other[row] - tables.decay[row] * field
            if row < first:
                yield tables.symbol[row] * field, rate
            else:
                yield (2 * tables.energy[row] + self._damping[row]) * field - self._forces[row - first], rate

    def sample(self, points: NDArray, time: float) -> NDArray:
        found, first = super().sample(points, time), self._real.start
        fields = [*found[0, :, :first].copy().view(float).T, *found[0, :, first:].real.T]
        energy = self.problem.free_energy
        for m, detuning in enumerate(energy.detunings(fields, energy.given(points.T, time))):
            found[1, :, m] += detuning * found[0, :, m]
        return found
