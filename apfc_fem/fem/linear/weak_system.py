"""The linear system of one Newton iteration, assembled from the UFL forms."""

import numpy as np
import ufl
from dolfinx import fem, la
from dolfinx.fem import petsc
from numpy.typing import NDArray
from petsc4py import PETSc
from scipy import sparse

from apfc_fem.fem.assembly.jit import precompiled
from apfc_fem.fem.assembly.operator import Operator
from apfc_fem.forms import weak
from apfc_fem.forms.problem import Problem


def coupled_fields(problem: Problem, coupled: bool) -> NDArray:
    """Marks the pairs of fields that the Jacobian may join.

    Each ρ meets no amplitude but its own. Unless ``coupled``, neither does each η.
    """
    size, parts = len(problem.names), np.arange(problem.parts)
    owner, apart = np.full(size, -1), np.zeros(size, bool)
    owner[parts], apart[parts] = parts // (1 if problem.real else 2), not coupled and bool(problem.groups)
    if problem.paired:
        owner[problem.evolving + parts], apart[problem.evolving + parts] = owner[parts], True
    return (owner[:, None] == owner) | (np.minimum.outer(owner, owner) < 0) | ~(apart[:, None] | apart)


def _create_matrix(operator: Operator, pairs: NDArray) -> PETSc.Mat:
    """With entries for these pairs of fields alone. Any other that is not zero is an error."""
    space, size, rows = operator.space, len(pairs), operator.matrices.inner
    columns = operator.matrices.column_map.local_to_global(rows.columns)
    nodes = sparse.csr_array(
        (np.ones(len(columns), bool), columns, rows.starts), shape=(space.owned, space.node_count)
    )
    pattern = sparse.kron(nodes, sparse.csr_array(pairs), format="csr").sorted_indices()
    csr = pattern.indptr.astype(PETSc.IntType), pattern.indices.astype(PETSc.IntType)
    shape = (space.owned * size, space.node_count * size)
    matrix = PETSc.Mat().createAIJ((shape, shape), size, csr=csr, comm=space.comm)
    local = np.arange(space.owned + space.index_map.num_ghosts, dtype=np.int32)
    numbers = space.index_map.local_to_global(local).astype(PETSc.IntType)
    numbering = PETSc.LGMap().create(numbers, size, space.comm)
    matrix.setLGMap(numbering, numbering)
    numbering.destroy()
    for option in ("IGNORE_ZERO_ENTRIES", "NEW_NONZERO_LOCATION_ERR", "KEEP_NONZERO_PATTERN"):
        matrix.setOption(getattr(PETSc.Mat.Option, option), True)
    return matrix


class WeakSystem:
    """It takes the loads and the pinned values from ``operator``, and none of its arithmetic. Collective.

    The law of a conserved field stands in the row of that field, and the definition of its potential in the
    row of the potential. So every diagonal block holds a mass matrix.

    Attributes:
        matrix: The Jacobian, with the fields of each node side by side.
        b: The residual.
        x: A vector for the solution.
    """

    def __init__(self, operator: Operator, coupled: bool) -> None:
        problem, space = operator.problem, operator.space
        self._operator, self._space = operator, space
        self._u = fem.Function(space.blocked(len(problem.names)))
        self._rate = fem.Function(self._u.function_space)
        self._shift, self._time = (fem.Constant(space.mesh, 0.0) for _ in range(2))
        parameters = [fem.Constant(space.mesh, value) for value in problem.parameters.values()]
        coefficients = fem.Constant(space.mesh, operator.coefficients.copy())
        self._constants = weak.constants(
            problem, space.mesh, parameters, coefficients, operator.matrices.coefficient_fields, self._time
        )
        residual = weak.residual(problem, self._u, self._rate, self._constants)
        jacobian = weak.jacobian(problem, self._u, self._rate, self._shift, self._constants, coupled)
        self._rows = np.arange(len(problem.names))
        for law in problem.laws:
            self._rows[[law.field, law.potential]] = law.potential, law.field
        if problem.laws:
            v = jacobian.arguments()[0]
            jacobian = ufl.replace(jacobian, {v: ufl.as_vector([v[i] for i in self._rows.tolist()])})
        self._residual, self._jacobian = (
            fem.form(form, jit_options=precompiled(space.comm, form)) for form in (residual, jacobian)
        )
        self.matrix = _create_matrix(operator, coupled_fields(problem, coupled))
        self.x, self.b = self.matrix.createVecs()

    def assemble(self, u: NDArray, rate: NDArray, shift: float) -> None:
        operator, halo = self._operator, self._space.halo
        self._u.x.array[:] = halo.spread(u).ravel()
        self._rate.x.array.reshape(-1, u.shape[1])[:, : rate.shape[1]] = halo.spread(rate)
        self._shift.value, self._time.value = shift, operator.varying.time
        self._constants.coefficients.value = operator.coefficients
        self.matrix.zeroEntries()
        petsc.assemble_matrix(self.matrix, self._jacobian)
        self.matrix.assemble()
        self.matrix.zeroRowsColumns((operator.pinned + self.matrix.owner_range[0]).astype(PETSc.IntType))
        residual = fem.assemble_vector(self._residual)
        residual.scatter_reverse(la.InsertMode.add)
        rows = residual.array[: u.size].reshape(u.shape)
        rows += 0 if operator.load is None else operator.load
        rows -= 0 if operator.source is None else operator.source
        rows.put(operator.pinned, 0.0)
        self.b.array_w[:] = rows[:, self._rows].ravel()

    def close(self) -> None:
        for part in (self.matrix, self.x, self.b):
            part.destroy()
