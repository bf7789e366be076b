"""A tiny irregular mesh with a random state on it, and plain assembly."""

import numpy as np
import pytest
import ufl
from dolfinx import fem, mesh
from mpi4py import MPI

import apfc_fem as apfc
from apfc_fem.fem.discretization import Discretization
from apfc_fem.fem.space.space import Space
from apfc_fem.forms import weak
from apfc_fem.forms.problem import problem_class
from apfc_fem.setup.backends import backend_of

from support.models import model_of

# These forms run once, so the time goes into compiling them.
QUICK = {"cffi_extra_compile_args": ["-O0", "-g0"], "timeout": 120}
# With any option of its own, PETSc solves, and the kernels work in double precision.
DOUBLE = {"petsc": {"ksp_rtol": 1e-12}}


class Patch:
    def __init__(self, key, degree, strain=0.0, **parameters):
        self.model = model_of(key, **parameters) if isinstance(key, str) else key
        self.random = np.random.default_rng(3)
        dim = self.model.dimension
        reference = np.eye(dim) - strain * self.random.normal(size=(dim, dim))
        eigenstrain = (lambda x: 0.01 * np.sin(x[0])) if getattr(self.model, "eigenstrain", ()) else None
        self.problem = problem_class(self.model.motion)(self.model, lambda _: reference, eigenstrain)
        grid = (
            mesh.create_unit_square(MPI.COMM_SELF, 3, 2)
            if dim == 2
            else mesh.create_unit_cube(MPI.COMM_SELF, 2, 1, 1)
        )
        grid.geometry.x[:, :dim] += self.random.uniform(-0.08, 0.08, (len(grid.geometry.x), dim))
        grid.geometry.x[:] *= 9
        self.space = Space(MPI.COMM_SELF, grid, degree)
        self.parameters = [fem.Constant(grid, value) for value in self.problem.parameters.values()]
        coefficient_fields = [fem.Function(self.space.plain) for _ in self.problem.coefficient_fields]
        for function, coefficient_field in zip(
            coefficient_fields, self.problem.coefficient_fields, strict=True
        ):
            function.interpolate(coefficient_field)
        coefficients = fem.Constant(grid, self.problem.coefficients(0.0))
        self.constants = weak.constants(
            self.problem, grid, self.parameters, coefficients, coefficient_fields, fem.Constant(grid, 0.0)
        )
        self.u = self.space.function(self.noise(), "u")

    def discrete(self, coupled=True, **options):
        solver = apfc.SolverOptions(**options)
        return Discretization(MPI.COMM_SELF, self.problem, self.space.degree, coupled, backend_of(solver)).on(
            self.space
        )

    def noise(self):
        return self.random.normal(0, 0.2, (self.space.owned, len(self.problem.names)))

    def like_u(self, values):
        function = fem.Function(self.u.function_space)
        function.x.array[:] = values.ravel()
        return function

    def rows(self, function):
        return function.x.array.reshape(self.space.owned, -1).copy()

    def evaluator(self, form):
        """A function that assembles the scalar or vector ``form`` at the present ``u``."""
        compiled = fem.form(form, jit_options=QUICK)
        if compiled.rank == 0:
            return lambda: fem.assemble_scalar(compiled)
        return lambda: fem.assemble_vector(compiled).array.reshape(self.space.owned, -1).copy()

    def check_forms(self, shift=0.7, step=0.01):
        """Residual against energy, Jacobian against residual, and the fast twins of all three."""
        problem, u, evolving = self.problem, self.u, self.problem.evolving
        direction, rate = self.noise(), self.like_u(0 * self.noise())
        energy = self.evaluator(weak.energy(problem, u, self.constants))
        residual = self.evaluator(weak.residual(problem, u, rate, self.constants))
        jacobian = weak.jacobian(problem, u, rate, shift, self.constants)
        start, moving = u.x.array.copy(), self.noise().ravel()

        # With no chemical potentials, nothing diffuses, and the residual is the variation and the flow.
        u.x.array.reshape(direction.shape)[:, [law.potential for law in problem.laws]] = 0
        flow = self.evaluator(weak.motion(problem, u, rate, self.constants))() if problem.has_flow else 0
        variation = np.vdot(residual() - flow, direction)
        assert variation == pytest.approx(self.difference(energy, direction, step), rel=1e-9)
        u.x.array[:] = start

        def stepped():
            rate.x.array[:] = moving + shift * (u.x.array - start)
            return residual()

        expected, rate.x.array[:] = self.difference(stepped, direction, step), moving
        action = self.evaluator(ufl.action(jacobian, self.like_u(direction)))()
        np.testing.assert_allclose(action, expected, atol=1e-9)

        # A float has 7 digits, of which sums over cells and points lose one.
        for options, error in ((DOUBLE, 1e-12), ({}, 2e-6 * np.abs(action).max())):
            fast = self.discrete(**options)
            assert fast.operator.energy(self.rows(u)) == pytest.approx(energy(), rel=1e-12)
            np.testing.assert_allclose(
                fast.operator.residual(self.rows(u), self.rows(rate)[:, :evolving]), residual(), atol=1e-12
            )
            fast.newton.jacobian.linearize(shift)
            fast.newton.jacobian.further = None  # the friction on rigid motions is no local form
            np.testing.assert_allclose(fast.newton.jacobian.times(direction), action, atol=error)

    def difference(self, evaluate, direction, step):
        """The derivative along ``direction``. Five points are exact for a quartic, which no flow need be."""
        start, total, step = self.u.x.array.copy(), 0, 1e-4 if self.problem.has_flow else step
        for multiple, weight in ((-2, 1), (-1, -8), (1, 8), (2, -1)):
            self.u.x.array[:] = start + multiple * step * direction.ravel()
            total = total + weight * evaluate() / (12 * step)
        self.u.x.array[:] = start
        return total
