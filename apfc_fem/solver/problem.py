"""A system on one mesh: the parts that a step needs, put together."""

from mpi4py import MPI
from numpy.typing import NDArray
from petsc4py import PETSc

from apfc_fem.forms.matrices import couplings
from apfc_fem.forms.split import SplitSystem
from apfc_fem.mesh.space import Space
from apfc_fem.parallel import root_first
from apfc_fem.solver.auxiliary import AuxiliarySolver
from apfc_fem.solver.direct import DirectNewton
from apfc_fem.solver.kernels.local import LocalKernel
from apfc_fem.solver.matrices import MatrixForms, SharedMatrices
from apfc_fem.solver.newton import IterativeNewton, Newton
from apfc_fem.solver.operator import Operator
from apfc_fem.solver.options import SolverOptions
from apfc_fem.solver.petsc_options import PetscOptions
from apfc_fem.solver.preconditioner import SplitPreconditioner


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
        self._system, self._coupled, self._direct = system, coupled, options.linear == "direct"
        dimension = system.model.dimension
        self._petsc = PetscOptions.of(options, dimension, comm.size)
        self._couplings = couplings(system, dimension)
        self._forms = MatrixForms(comm, dimension, degree, system)
        with root_first(comm):
            self._kernel = LocalKernel(system, dimension, degree, coupled)

    def on(self, space: Space) -> Problem:
        matrices = SharedMatrices(self._forms, space)
        operator = Operator(self._system, space, matrices, self._couplings, self._kernel)
        if self._direct:
            return Problem(operator, DirectNewton(self._system, space, self._coupled, self._petsc.outer))
        blocks = SplitPreconditioner(self._system, space, matrices, self._petsc.block)
        return Problem(operator, IterativeNewton(operator, blocks, self._petsc.outer))
