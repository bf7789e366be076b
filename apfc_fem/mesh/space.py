"""The nodes of one mesh, on which every field lives."""

from functools import cached_property

import basix
import numpy as np
from dolfinx import cpp, fem, graph, la
from dolfinx.common import IndexMap
from dolfinx.mesh import Mesh
from mpi4py import MPI
from numpy.typing import NDArray

from apfc_fem.mesh import cells


class Halo:
    """Moves rows of nodal values between the rank that owns each node and those that ghost it."""

    def __init__(self, index_map: IndexMap) -> None:
        self._map = index_map
        self._vectors: dict[int, la.Vector] = {}

    def _vector(self, width: int) -> la.Vector:
        if width not in self._vectors:
            self._vectors[width] = la.vector(self._map, width)
        return self._vectors[width]

    def spread(self, owned: NDArray) -> NDArray:
        """The owned rows and then the ghost rows, in a buffer that the next call reuses. Collective."""
        vector = self._vector(owned.shape[1])
        rows = vector.array.reshape(-1, owned.shape[1])
        rows[: len(owned)] = owned
        vector.scatter_forward()
        return rows

    def collect(self, rows: NDArray) -> NDArray:
        """The owned rows, each with what its ghosts hold added to it. Collective."""
        owned = self._map.size_local
        if self._map.comm.size > 1:
            vector = self._vector(rows.shape[1])
            buffer = vector.array.reshape(rows.shape)
            buffer[:owned], buffer[owned:] = 0, rows[owned:]
            vector.scatter_reverse(la.InsertMode.add)
            rows[:owned] += buffer[:owned]
        return rows[:owned]


class Space:
    """Continuous P1 or P2 elements on a mesh.

    A set of fields is an array with a row for each node that this rank owns and a column for each
    field. ``cell_nodes`` indexes those rows followed by the ghost rows.
    """

    def __init__(self, comm: MPI.Intracomm, mesh: Mesh, degree: int) -> None:
        self.comm, self.mesh, self.degree = comm, mesh, degree
        self.dimension: int = mesh.topology.dim
        self.scalar = fem.functionspace(mesh, ("Lagrange", degree))
        self.index_map = self.scalar.dofmap.index_map
        self.owned: int = self.index_map.size_local
        self.node_count: int = self.index_map.size_global
        self.cell_count: int = mesh.topology.index_map(self.dimension).size_global
        self.cell_nodes: NDArray = self.scalar.dofmap.list
        self.corners = cells.cell_corners(mesh)
        self.halo = Halo(self.index_map)

    @cached_property
    def element(self) -> basix.finite_element.FiniteElement:
        return self.scalar.element.basix_element

    @cached_property
    def points(self) -> NDArray:
        """The position of each node, owned and then ghost."""
        points = np.empty((self.owned + self.index_map.num_ghosts, self.dimension))
        reference = self.element.points
        points[self.cell_nodes] = np.column_stack([1 - reference.sum(axis=1), reference]) @ self.corners
        return points

    @cached_property
    def volumes(self) -> NDArray:
        return cells.volumes(self.corners)

    @cached_property
    def sizes(self) -> NDArray:
        """The longest edge of each cell."""
        return cells.edge_lengths(self.corners).max(axis=1)

    @cached_property
    def reference_maps(self) -> NDArray:
        return cells.reference_maps(self.corners)

    def basis(self, reference: NDArray, derivatives: int = 0) -> NDArray:
        """The shape functions at reference points, indexed [derivative, point, node]."""
        return self.element.tabulate(derivatives, np.ascontiguousarray(reference))[..., 0]

    def function(self, values: NDArray, name: str = "fields") -> fem.Function:
        """A DOLFINx function with a copy of ``values``, one component for each column. Collective."""
        width = values.shape[1]
        # A space that DOLFINx numbered by itself need not have its nodes in our order.
        plain = fem.functionspace(self.mesh, ("Lagrange", self.degree, (width,)))
        nodes = graph.adjacencylist(self.cell_nodes)._cpp_object
        dofmap = cpp.fem.DofMap(plain.dofmap.dof_layout, self.index_map, width, nodes, width)
        ordered = cpp.fem.FunctionSpace_float64(self.mesh._cpp_object, plain.element._cpp_object, dofmap)
        function = fem.Function(fem.FunctionSpace(self.mesh, plain.ufl_element(), ordered), name=name)
        function.x.array[:] = self.halo.spread(values).ravel()
        return function
