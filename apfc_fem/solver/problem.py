"""A system on one mesh: the parts that a step needs, put together."""

from mpi4py import MPI
from numpy.typing import NDArray
from petsc4py import PETSc

from apfc_fem.forms.matrices import couplings
from apfc_fem.forms.split import SplitSystem
from apfc_fem.mesh.space import Space
from apfc_fem.parallel import root_first
from apfc_fem.solver import preconditioner
from apfc_fem.solver.auxiliary import AuxiliarySolver
from apfc_fem.solver.direct import DirectNewton
from apfc_fem.solver.kernels.local import LocalKernel
from apfc_fem.solver.matrices import MatrixForms, SharedMatrices
from apfc_fem.solver.newton import IterativeNewton, Newton
from apfc_fem.solver.operator import Operator
from apfc_fem.solver.options import SolverOptions

# PETSc options that start with this go to the preconditioner of each amplitude's block.
BLOCK_PREFIX = "block_"


class Problem:
    """All methods are collective."""

    def __init__(self, operator: Operator, newton: Newton) -> None:
        self.system, self.space = operator.system, operator.space
        self.operator, self.newton = operator, newton
        self._auxiliary = AuxiliarySolver(operator)

    def complete(self, u: NDArray) -> float:
        """Make the auxiliary fields of ``u`` fit the others, in place, and return the energy."""
        self._auxiliary.complete(u)
        return self.operator.energy(u)

    def close(self) -> None:
        """Free PETSc's objects, and with them MPI's communicators, of which there are few."""
        self.newton.close()
        self._auxiliary.close()
        PETSc.garbage_cleanup(self.space.comm)


class Discretization:
    """What is compiled once for a run, and sets up the problem on each of its meshes. Collective."""

    def __init__(
        self, comm: MPI.Intracomm, system: SplitSystem, degree: int, coupled: bool, options: SolverOptions
    ) -> None:
        self._system, self._coupled, self._options = system, coupled, options
        dimension = system.model.dimension
        self._couplings = couplings(system, dimension)
        self._forms = MatrixForms(comm, dimension, degree, system)
        with root_first(comm):
            self._kernel = LocalKernel(system, dimension, degree, coupled)

    def on(self, space: Space) -> Problem:
        matrices = SharedMatrices(self._forms, space)
        operator = Operator(self._system, space, matrices, self._couplings, self._kernel)
        given = self._options.petsc
        if self._options.linear == "direct":
            return Problem(operator, DirectNewton(self._system, space, self._coupled, given))
        outer = {name: value for name, value in given.items() if not name.startswith(BLOCK_PREFIX)}
        inner = {name.removeprefix(BLOCK_PREFIX): value for name, value in given.items() if name not in outer}
        inner = preconditioner.default_options(space.dimension) | inner
        blocks = preconditioner.SplitPreconditioner(self._system, space, matrices, inner)
        return Problem(operator, IterativeNewton(operator, blocks, outer))
