"""A tiny irregular mesh with a random state on it, and plain assembly."""

import numpy as np
from dolfinx import fem, mesh
from mpi4py import MPI

import apfc_fem as apfc
from apfc_fem.forms import weak
from apfc_fem.forms.split import SplitSystem
from apfc_fem.mesh.space import Space
from apfc_fem.solver.problem import Discretization

from support.models import model_of

# These forms run once, so the time goes into compiling them.
QUICK = {"cffi_extra_compile_args": ["-O0", "-g0"], "timeout": 120}
# With any option of its own, PETSc solves, and the kernels work in double precision.
DOUBLE = {"petsc": {"ksp_rtol": 1e-12}}


class Patch:
    def __init__(self, key, degree, strain=0.0, **parameters):
        self.model = model_of(key, **parameters)
        self.random = np.random.default_rng(3)
        dim = self.model.dimension
        reference = np.eye(dim) - strain * self.random.normal(size=(dim, dim))
        self.system = SplitSystem(self.model, lambda _: reference)
        grid = (
            mesh.create_unit_square(MPI.COMM_SELF, 3, 2)
            if dim == 2
            else mesh.create_unit_cube(MPI.COMM_SELF, 2, 1, 1)
        )
        grid.geometry.x[:, :dim] += self.random.uniform(-0.08, 0.08, (len(grid.geometry.x), dim))
        grid.geometry.x[:] *= 9
        self.space = Space(MPI.COMM_SELF, grid, degree)
        self.parameters = [fem.Constant(grid, value) for value in self.system.parameters]
        self.constants = weak.Constants(self.parameters, fem.Constant(grid, self.system.coefficients(0.0)))
        self.u = self.space.function(self.noise(), "u")

    def problem(self, coupled=True, **options):
        solver = apfc.SolverOptions(**options)
        return Discretization(MPI.COMM_SELF, self.system, self.space.degree, coupled, solver).on(self.space)

    def noise(self):
        return self.random.normal(0, 0.2, (self.space.owned, len(self.system.names)))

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

    def difference(self, evaluate, direction, step=0.01):
        """The derivative along ``direction``. Five points are exact for a quartic."""
        start, total = self.u.x.array.copy(), 0
        for multiple, weight in ((-2, 1), (-1, -8), (1, 8), (2, -1)):
            self.u.x.array[:] = start + multiple * step * direction.ravel()
            total = total + weight * evaluate() / (12 * step)
        self.u.x.array[:] = start
        return total
