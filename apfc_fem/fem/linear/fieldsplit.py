"""One Newton iteration with the assembled UFL Jacobian, a PETSc KSP and PCFIELDSPLIT.

The outer split takes each amplitude by itself. Within it, the block is

    | A  Bᵀ | η
    | B  −M | ρ,

with M a mass matrix and B the weak form of 𝒢. Eliminating ρ leaves A + BᵀM⁻¹B, which is of fourth order.
PETSc forms it with the diagonal of M, and factors that incompletely. A further field and its potential
are treated alike. All blocks are those of the Jacobian, so they hold every wall and every term.
"""

import math

from numpy.typing import NDArray
from petsc4py import PETSc

from apfc_fem.fem.assembly.operator import Operator
from apfc_fem.fem.linear.krylov import SolveFailed, check_convergence
from apfc_fem.fem.linear.petsc_options import fieldsplit_options, prefixed
from apfc_fem.fem.linear.splits import set_splits, splits_of
from apfc_fem.fem.linear.weak_system import WeakSystem
from apfc_fem.timestep.solver_options import MOST_FILL, SolverOptions

# The splits are set up again once the step, or the count of iterations, has changed by this factor.
STALE = 2.0


class FieldSplitNewton:
    """All methods are collective.

    Incomplete factors of a fourth-order operator are unstable if cells are small and steps long. So a solve
    that fails is repeated with more fill, unless the user has changed the preconditioner.
    """

    def __init__(self, operator: Operator, coupled: bool, solver: SolverOptions) -> None:
        space, self._problem = operator.space, operator.problem
        self._system, self._splits = WeakSystem(operator, coupled), splits_of(operator.problem)
        self._nodes, self._given = range(*space.index_map.local_range), solver.petsc
        self._fill = solver._filled(space.dimension).fill or 0
        ours = all(name.startswith("ksp_") for name in solver.petsc)
        self._most_fill = MOST_FILL if ours else self._fill
        self._ksp: PETSc.KSP | None = None
        self._built_for = math.inf, 0  # the shift, and the iterations that it took
        self.iterations = 0

    def correction(self, u: NDArray, rate: NDArray, shift: float, rough: bool = False) -> NDArray:
        self._system.assemble(u, rate, shift)
        self._scale_rows(shift)
        self.iterations = 0
        if not math.isfinite(self._system.b.norm()):
            raise SolveFailed("the linear solver met a number that is not finite")
        while True:
            reuse = self._can_reuse(shift)
            try:
                self._solve(shift, reuse)
                return -self._system.x.array_r.reshape(u.shape)
            except SolveFailed:
                self._drop_solver()  # else a failed factorisation fails every retry too
                if reuse:
                    continue
                if self._fill >= self._most_fill:
                    raise
                self._fill += 1

    def _scale_rows(self, shift: float) -> None:
        """Scale the rows that hold a rate. In a short step, their residual would hide that of the others."""
        system, problem = self._system, self._problem
        factors = system.x  # until it takes the solution
        factors.set(1.0)
        rows = factors.array_w.reshape(-1, len(problem.names))
        rows[:, : problem.evolving] = 1 / (1 + shift / problem.fastest_rate)
        system.matrix.diagonalScale(L=factors)
        system.b.pointwiseMult(system.b, factors)

    def _can_reuse(self, shift: float) -> bool:
        """Whether the splits of an earlier step do. Setting them up costs more than a solve."""
        ksp, (then, iterations) = self._ksp, self._built_for
        if ksp is None or ksp.pc.getType() != "fieldsplit" or "ksp_reuse_preconditioner" in self._given:
            return False
        return then / STALE < shift < then * STALE and ksp.getIterationNumber() <= STALE * iterations

    def _solve(self, shift: float, reuse: bool) -> None:
        system, ksp = self._system, self._ksp
        options = fieldsplit_options(self._splits, self._fill) | self._given
        # The solvers of the splits keep their first prefix, and read their options as they are set up.
        with prefixed(options, ksp.getOptionsPrefix() if ksp else None) as prefix:
            if ksp is None:
                self._ksp = ksp = PETSc.KSP().create(system.matrix.comm)
                ksp.setOptionsPrefix(prefix)
                ksp.setOperators(system.matrix)
                set_splits(ksp, self._splits, self._nodes)
                ksp.setFromOptions()
            if "ksp_reuse_preconditioner" not in options:
                ksp.pc.setReusePreconditioner(reuse)
            ksp.solve(system.b, system.x)
        if not reuse:
            self._built_for = shift, ksp.getIterationNumber()
        self.iterations += ksp.getIterationNumber()
        check_convergence(ksp, distrust=True)

    def _drop_solver(self) -> None:
        if self._ksp is not None:
            self._ksp.destroy()
            self._ksp = None

    def close(self) -> None:
        self._drop_solver()
        self._system.close()
