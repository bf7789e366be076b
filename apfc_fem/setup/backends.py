"""The back ends, by the values of ``solver.method`` and ``solver.linear`` that choose them."""

from apfc_fem.fem.backends import Direct, FieldSplit, Native
from apfc_fem.grid.backends import FiniteDifferences, FourierSeries
from apfc_fem.timestep.backend import Backend
from apfc_fem.timestep.solver_options import SolverOptions

BACKENDS: dict[str, type[Backend]] = {
    "iterative": Native,
    "petsc": FieldSplit,
    "direct": Direct,
    "spectral": FourierSeries,
    "finite-difference": FiniteDifferences,
}


def backend_of(solver: SolverOptions) -> Backend:
    return BACKENDS[solver.linear if solver.method == "fem" else solver.method](solver)
