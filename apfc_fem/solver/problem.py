"""A system on one mesh: the parts that a step needs, put together."""

from functools import cached_property

import numpy as np
from mpi4py import MPI
from numpy.typing import NDArray
from petsc4py import PETSc

from apfc_fem.forms.amplitudes import AmplitudeSystem
from apfc_fem.forms.equilibrium import PhaseRelaxation
from apfc_fem.forms.flow import FlowSystem
from apfc_fem.initial.state import Placed
from apfc_fem.mesh.space import Space
from apfc_fem.mesh.walls import Wall
from apfc_fem.parallel import root_first
from apfc_fem.solver.auxiliary import AuxiliarySolver
from apfc_fem.solver.bodies import Bodies
from apfc_fem.solver.constraints import Constraints
from apfc_fem.solver.direct import DirectNewton
from apfc_fem.solver.flow_newton import FlowNewton
from apfc_fem.solver.flow_preconditioner import FlowForms, FlowPreconditioner
from apfc_fem.solver.gmres import gmres_kernel
from apfc_fem.solver.jacobian import Jacobian
from apfc_fem.solver.kernels.integral import IntegralKernels
from apfc_fem.solver.kernels.local import LocalKernel
from apfc_fem.solver.levels import level_kernel
from apfc_fem.solver.matrices import LinearKernels, MatrixForms, SharedMatrices
from apfc_fem.solver.newton import IterativeNewton, Newton, Preconditioner
from apfc_fem.solver.operator import Operator
from apfc_fem.solver.options import SolverOptions
from apfc_fem.solver.petsc_options import options_of
from apfc_fem.solver.preconditioner import BlockPreconditioner

# The share of a change in the energy that may be due to errors in the auxiliary fields.
ENERGY_ERROR = 0.02


class Problem:
    """All methods are collective."""

    def __init__(self, operator: Operator, newton: Newton, constraints: Constraints) -> None:
        self.system, self.space = operator.system, operator.space
        self.operator, self.newton, self.constraints = operator, newton, constraints
        self._auxiliary = AuxiliarySolver(operator) if self.system.names[self.system.auxiliary] else None
        self.volume: float = self.space.comm.allreduce(float(self.space.volumes.sum()))

    @cached_property
    def _shares(self) -> NDArray:
        """The integral of each node's shape function."""
        return self.operator.matrices.mass_times(np.ones((self.space.owned, self.system.evolving)))[:, 0]

    def integrals(self, u: NDArray) -> NDArray:
        """Of the conserved fields."""
        return self.integrate(u[:, [law.field for law in self.system.conserved]])

    def integrate(self, fields: NDArray) -> NDArray:
        sums = np.array([(self._shares * field).sum() for field in fields.T])
        return self.space.comm.allreduce(sums) if len(sums) else sums

    def impose(self, u: NDArray, time: float) -> None:
        """Set the loads to those at ``time``, and the values of ``u`` that walls prescribe."""
        values, load = self.constraints.at(time)
        u.put(self.operator.pinned, values)
        self.operator.set_loads(self.system.coefficients(time), load)

    def complete(self, u: NDArray) -> None:
        """Make the auxiliary fields of ``u`` fit the others, in place."""
        if self._auxiliary:
            self._auxiliary.complete(u)

    def energy(self, u: NDArray, last: float, noise: float) -> float:
        """The energy, with an error well below its distance from the ``last`` one, or within the ``noise``.

        It is stationary in the auxiliary fields, so it is rare that they must be completed for that.
        """
        energy = self.operator.energy(u)
        allowed = ENERGY_ERROR * abs(last - energy) + noise
        if self._auxiliary and self._auxiliary.deficit(self.operator.slack()) > allowed:
            self.complete(u)
            energy = self.operator.energy(u)
        return energy

    def kinetic_energy(self, u: NDArray) -> float:
        """That part of the energy."""
        return self.operator.local_share(u, self.system.inertial) if self.system.inertial else 0.0

    def close(self) -> None:
        """Free PETSc's objects, and with them MPI's communicators, of which there are few."""
        self.newton.close()
        if self._auxiliary:
            self._auxiliary.close()
        PETSc.garbage_cleanup(self.space.comm)


class Discretization:
    """What is compiled once for a run, and sets up the problem on each of its meshes. Collective."""

    def __init__(
        self, comm: MPI.Intracomm, system: AmplitudeSystem, degree: int, coupled: bool, options: SolverOptions
    ) -> None:
        # On several ranks, PETSc keeps the solvers and matrices of a dropped simulation until it is asked.
        PETSc.garbage_cleanup(comm)
        self._system, self._coupled, self._direct = system, coupled, options.linear == "direct"
        dimension = system.dimension
        self._petsc, self._fill = options_of(options), options._filled(dimension).fill or 0
        # In a flow, friction terms cancel, and their round-off in single precision outweighs long waves.
        self._single = not (options.petsc or isinstance(system, FlowSystem))
        precision = np.float32 if self._single else float
        self._forms = MatrixForms(comm, dimension, degree, system)
        self._flow = (
            FlowForms(comm, system, degree) if isinstance(system, FlowSystem) and not self._direct else None
        )
        with root_first(comm):
            self._integrals = IntegralKernels(system, degree, precision)
            self._local = LocalKernel(system, dimension, degree, coupled, precision)
            self._exact, self._linear = (
                LinearKernels(system, dimension, each) for each in (float, precision)
            )
            gmres_kernel(len(system.names))
            level_kernel(len(system.names), system.evolving)

    def on(self, space: Space, walls: list[Wall] | None = None, initial: Placed | None = None) -> Problem:
        """Fixed ``walls`` hold the ``initial`` state."""
        system = self._system
        constraints = Constraints(system, space, walls or [], initial)
        matrices = SharedMatrices(self._forms, space)
        operator = Operator(
            system,
            space,
            matrices,
            self._exact,
            self._local,
            self._integrals,
            constraints.pinned,
            constraints.source,
        )
        if self._direct:
            return Problem(operator, DirectNewton(operator, self._coupled, self._petsc), constraints)
        jacobian = Jacobian(operator, self._linear, self._local, self._integrals)
        blocks: Preconditioner = BlockPreconditioner(
            system, operator, jacobian, self._fill, split=not constraints.active
        )
        petsc = None if self._single else self._petsc
        if not (isinstance(system, FlowSystem) and self._flow):
            return Problem(operator, IterativeNewton(operator, jacobian, blocks, petsc), constraints)
        bodies = Bodies(system, operator) if isinstance(system, PhaseRelaxation) else None
        blocks = FlowPreconditioner(system, operator, jacobian, blocks, self._flow, bodies)
        return Problem(operator, FlowNewton(system, operator, jacobian, blocks, petsc, bodies), constraints)
