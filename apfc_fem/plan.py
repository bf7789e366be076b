"""A set-up that has been checked as a whole, with every default filled in. Nothing is built yet."""

from typing import Any

from dolfinx.mesh import Mesh
from mpi4py import MPI

from apfc_fem.errors import InputError
from apfc_fem.forms.split import SplitSystem
from apfc_fem.initial.function import AmplitudeFunction
from apfc_fem.initial.state import InitialState, as_state
from apfc_fem.mesh.adaptor import Adaptor
from apfc_fem.mesh.domain import Domain, as_domain
from apfc_fem.mesh.options import MeshOptions
from apfc_fem.models.amplitude import Model
from apfc_fem.solver.footprint import bytes_per_node, total_memory
from apfc_fem.solver.options import SolverOptions, TimeOptions
from apfc_fem.solver.petsc_options import try_options

# Cells this much larger than the default put errors of per cents into energies and speeds.
TOO_COARSE = 1.5


def _expect(value: Any, kind: type, key: str) -> None:
    if not isinstance(value, kind):
        raise InputError(f"must be a {kind.__name__}(...), not {value!r}", key)


class Plan:
    """Collective. Raises an InputError for parts that don't fit together."""

    def __init__(
        self,
        model: Model,
        domain: Domain | Mesh,
        initial: InitialState | AmplitudeFunction,
        time: TimeOptions,
        mesh: MeshOptions,
        solver: SolverOptions,
        comm: MPI.Intracomm,
    ) -> None:
        _expect(model, Model, "model")
        _expect(time, TimeOptions, "time")
        _expect(mesh, MeshOptions, "mesh")
        _expect(solver, SolverOptions, "solver")
        self.comm, self.model, self.solver = comm, model, solver
        self.domain, self.initial = as_domain(domain, comm), as_state(initial)
        if (dimension := len(self.domain._bounds()[0])) != model.dimension:
            raise InputError(
                f"is a {model.dimension}D lattice, but the domain is {dimension}D; change one of them",
                "model.lattice" if model.lattice else "model.vectors",
            )
        self.initial._check(model)
        self._unused = try_options(comm, solver, dimension)
        self.system = SplitSystem(model)
        self.time = time._filled(self.system)
        self.bytes_per_node = bytes_per_node(self.system, dimension, mesh.degree, solver.linear == "direct")
        self.adaptor = Adaptor(
            comm, model, self.domain, self.initial, mesh, total_memory(comm) / self.bytes_per_node
        )
        self.mesh = self.adaptor.resolution.options()

    def concerns(self) -> list[str]:
        """Reasons why the result may not be the one that was meant."""
        found = self.model._concerns()
        found += [f"solver.petsc.{name} is not used by PETSc; check its spelling" for name in self._unused]
        low, high = self.domain._bounds()
        for key, piece in self.initial._keyed():
            support = piece._support(self.model)
            if (support.upper <= low).any() or (support.lower >= high).any():
                found.append(f"{key} lies outside the domain, and has no effect")
        used, advised = self.adaptor.resolution, self.adaptor.advised
        if used.h_min > TOO_COARSE * advised.h_min:
            found.append(
                f"mesh.h_min = {used.h_min:g} is too coarse for the cores and rotations here, "
                f"which need about {advised.h_min:g}; expect wrong energies and pinned defects"
            )
        return found
