"""The auxiliary fields that belong to given evolving fields."""

import numpy as np
from numpy.typing import NDArray

from apfc_fem.forms.matrices import MASS
from apfc_fem.parallel import norm
from apfc_fem.solver.krylov import Krylov
from apfc_fem.solver.operator import Operator

# The relative error left in the auxiliary fields. The energy is stationary in them, so its own
# error is the square of this.
TOLERANCE = 1e-6
# Fields this far below the scale of the system are round-off, and need no digits.
NEGLIGIBLE = 1e-14


class AuxiliarySolver:
    """Each auxiliary field meets its own equation only through the mass matrix. Collective."""

    def __init__(self, operator: Operator) -> None:
        self._operator = operator
        self._first = operator.system.evolving
        self._coefficients = np.diag(operator.couplings[MASS])[self._first :]
        free = np.ones((operator.space.owned, len(operator.system.names)))
        free.put(operator.pinned, 0.0)
        # Zeros in the preconditioner keep every search direction off the pinned values.
        inverse_diagonal = free[:, self._first :] / operator.matrices.mass_diagonal[:, None]
        self._inverse_diagonal = inverse_diagonal
        self._krylov = Krylov(
            operator.space.comm,
            (operator.space.owned, len(self._coefficients)),
            operator.matrices.mass_times,
            lambda rows: rows * inverse_diagonal,
            {"ksp_type": "cg", "ksp_rtol": TOLERANCE, "ksp_max_it": 200},
        )

    def complete(self, u: NDArray) -> None:
        """Correct the auxiliary columns of ``u`` in place."""
        space, auxiliary = self._operator.space, u[:, self._first :]
        floor = NEGLIGIBLE * self._operator.system.scale * np.sqrt(space.node_count)
        self._krylov.ksp.setTolerances(atol=TOLERANCE * norm(space.comm, auxiliary) + floor)
        auxiliary += self._krylov.solve(self._operator.linear(u)[:, self._first :] / self._coefficients, -1.0)

    def deficit(self, derivative: NDArray) -> float:
        """Roughly how far L lies below the energy, where ``derivative`` is that of its linear part."""
        residual = derivative[:, self._first :]
        squares = np.einsum("nf,nf,nf->f", residual, residual, self._inverse_diagonal)
        return self._operator.space.comm.allreduce(float(squares @ np.abs(0.5 / self._coefficients)))

    def close(self) -> None:
        self._krylov.close()
