"""The review's finite differences: 5 or 7 points for 𝒢, applied twice, and Euler's explicit step.

At a wall the second application is the adjoint of the first, so that the energy decays there too.
"""

import numpy as np
from numpy.typing import NDArray

from apfc_fem.forms.split import SplitProblem
from apfc_fem.grid.layout import Grid
from apfc_fem.grid.method import GridMethod, kernel
from apfc_fem.initial.state import InitialFields
from apfc_fem.models.terms.eigenstrain import MOST_MISFIT

# Points that are added on each side before splines are fitted. The fit forgets its ends within as many.
RIM = 12


class Stencil(GridMethod):
    SPACING, POINTS_PER_WAVELENGTH, ARRAYS = 0.45, 24.0, 3

    def __init__(
        self, problem: SplitProblem, grid: Grid, initial: InitialFields, threads: int, dt: float
    ) -> None:
        count, dimension = len(problem.stiffness), len(grid.counts)
        super().__init__(problem, grid, initial, threads, dt)
        self._rho = grid.zeros(count)
        self._coefficient_field = grid.zeros(len(problem.coefficient_fields), float)
        for coefficient_field, values in zip(
            problem.coefficient_fields, grid.shaped(self._coefficient_field), strict=True
        ):
            for rows, x in grid.points():
                values[rows] = coefficient_field(x.reshape(dimension, -1)).reshape(x.shape[1:])
        library, layout = kernel("stencil.c", dimension=dimension), grid.described()
        self._forward, self._add_adjoint = library.forward.bind(*layout), library.add_adjoint.bind(*layout)
        self.step(0.0, 0.0, np.inf)

    @staticmethod
    def stable_step(problem: SplitProblem, grid: Grid) -> float:
        """It falls as the fourth power of the spacing."""
        coefficients, squares = problem.coefficients(0.0), problem.squares
        q, curvature = coefficients[:, :-1], grid.steps**-2
        largest = 2 * (curvature + np.hypot(curvature, q / grid.steps)).sum(axis=1)
        largest += np.abs(coefficients[:, -1])
        if problem.coefficient_fields:
            largest += (1 - (1 + MOST_MISFIT) ** -2) * squares
        return 2 / float((squares * problem.stiffness * largest**2).max() + problem.fastest_rate)

    def step(self, time: float, dt: float, last: float) -> None:
        """Between steps, ``_other`` holds ∂η/∂t."""
        problem, squares = self.problem, self.problem.squares
        self._vary(time)

        def euler(rows: slice) -> None:
            new = self._other[:, rows].view(float)
            new *= dt
            new += self.eta[:, rows].view(float)

        self._each(euler, self._rows)
        self.eta, self._other = self._other, self.eta
        forward, add_adjoint = [], []
        for m, row in enumerate(problem.coefficients(time)):
            operator = row, row[-1], squares[m] * len(self._coefficient_field), self._coefficient_field
            forward.append(self._forward.bind(*operator, self.eta[m], self._rho[m]))
            factor = -squares[m] * problem.stiffness[m]
            add_adjoint.append(self._add_adjoint.bind(*operator, self._rho[m], self._other[m], factor))

        def first(rows: slice) -> float:
            return problem.stiffness @ [each(rows.start, rows.stop) for each in forward]

        def second(rows: slice) -> tuple[float, float]:
            evaluated = self._evaluate(rows)
            for each in add_adjoint:
                each(rows.start, rows.stop)
            return evaluated

        gradient_energy = float(sum(self._each(first, self._rows)) * self.grid.steps.prod())
        self._total(gradient_energy, self._each(second, self._rows))

    def sample(self, points: NDArray, time: float) -> NDArray:
        from scipy.ndimage import map_coordinates  # only this method needs it

        grid = self.grid
        places = ((points - grid.origin) / grid.steps).T + RIM
        beyond = grid.widened(RIM)
        fields = [each for array in (self.eta, self._rho, self._other) for each in grid.shaped(array)]
        found = self._each(lambda each: map_coordinates(each[np.ix_(*beyond)], places, mode="mirror"), fields)
        return np.array(found).reshape(3, len(self.eta), -1).mT.copy()
