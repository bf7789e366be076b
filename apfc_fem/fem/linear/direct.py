"""One Newton iteration with the assembled UFL Jacobian and MUMPS: the reference for the fast path."""

from collections.abc import Mapping
from typing import Any

from numpy.typing import NDArray
from petsc4py import PETSc

from apfc_fem.fem.assembly.operator import Operator
from apfc_fem.fem.linear.krylov import SolveFailed, check_convergence
from apfc_fem.fem.linear.petsc_options import prefixed
from apfc_fem.fem.linear.weak_system import WeakSystem


class DirectNewton:
    """All methods are collective."""

    def __init__(self, operator: Operator, coupled: bool, options: Mapping[str, Any]) -> None:
        self._system = WeakSystem(operator, coupled)
        # MUMPS would analyse a node's fields as one, though separate amplitudes are far cheaper to factor.
        self._options = options if coupled else {"mat_mumps_icntl_15": 0, **options}
        self._ksp = PETSc.KSP().create(operator.space.comm)

    def correction(self, u: NDArray, rate: NDArray, shift: float, rough: bool = False) -> NDArray:
        system = self._system
        system.assemble(u, rate, shift)
        self._ksp.setOperators(system.matrix)
        with prefixed(self._options) as prefix:  # MUMPS reads its options as it factors
            self._ksp.setOptionsPrefix(prefix)
            self._ksp.setFromOptions()
            self._ksp.solve(system.b, system.x)
        try:
            check_convergence(self._ksp, distrust=True)
        except SolveFailed:
            self._ksp.reset()  # else a failed factorisation fails every retry too
            raise
        return -system.x.array_r.reshape(u.shape)

    @property
    def iterations(self) -> int:
        return self._ksp.getIterationNumber()

    def close(self) -> None:
        self._ksp.destroy()
        self._system.close()
