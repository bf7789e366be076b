"""Domains, and the coarse base mesh from which every other mesh is refined."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from itertools import permutations
from typing import Annotated, Any

import numpy as np
from dolfinx.mesh import CellType, Mesh
from mpi4py import MPI
from numpy.typing import NDArray
from pydantic import BeforeValidator

from apfc_fem.errors import InputError
from apfc_fem.mesh.cells import volumes
from apfc_fem.validation import Point, description, name_among

# The share of the domain that is taken to end up at h_min, when base meshes are compared by cost.
FINE_SHARE = 0.05


def _walls(value: Any) -> str | tuple[str, ...]:
    if isinstance(value, list | tuple):
        return tuple(name_among(name, ("no-flux",)) for name in value)
    return name_among(value, ("no-flux",))


@dataclass(frozen=True)
class BaseMesh:
    """A simplex mesh that every rank holds whole."""

    points: NDArray
    cells: NDArray


class Domain(ABC):
    """A region of space."""

    @abstractmethod
    def _bounds(self) -> tuple[NDArray, NDArray]:
        """The lower and upper corner of the bounding box."""

    @abstractmethod
    def _volume(self) -> float: ...

    @abstractmethod
    def _base(self, h_min: float, h_max: float) -> BaseMesh:
        """A mesh that refines well to these sizes. It may still be coarser than ``h_max``."""


@description
class Box(Domain):
    """A rectangle or a cuboid between two corners."""

    lower: Point
    upper: Point
    boundary: Annotated[str | tuple[str, ...], BeforeValidator(_walls)] = "no-flux"

    def __post_init__(self) -> None:
        if len(self.lower) != len(self.upper):
            raise InputError("the two corners must have the same number of entries", "box")
        if any(low >= high for low, high in zip(self.lower, self.upper, strict=True)):
            problem = f"the first corner {list(self.lower)} must lie below the second {list(self.upper)}"
            raise InputError(f"{problem} on every axis", "box")
        if isinstance(self.boundary, tuple) and len(self.boundary) != len(self.lower):
            raise InputError(f"give one name, or one for each of the {len(self.lower)} axes", "boundary")

    def _bounds(self) -> tuple[NDArray, NDArray]:
        return np.array(self.lower), np.array(self.upper)

    def _volume(self) -> float:
        return float(np.prod(np.subtract(self.upper, self.lower)))

    def _base(self, h_min: float, h_max: float) -> BaseMesh:
        # Bisection takes a brick of side 2ᵏh to cells whose longest edge is h. Large bricks leave
        # few cells in the bulk, but fit the box badly, which makes every fine cell too small.
        extent = np.subtract(self.upper, self.lower)
        dim = len(extent)
        halvings = np.arange(max(1, int(np.log2(h_max / (h_min * np.sqrt(dim)))) + 1))
        bricks = np.ceil(extent / (h_min * 2.0 ** halvings[:, None]) - 1e-9).clip(1)
        cost = bricks.prod(axis=1) * (1 + FINE_SHARE * 2.0 ** (dim * halvings + dim - 1))
        return _kuhn_mesh(self.lower, self.upper, bricks[cost.argmin()].astype(int))


def _kuhn_mesh(lower: Point, upper: Point, bricks: NDArray) -> BaseMesh:
    """A grid of bricks, each cut into the simplices that share its main diagonal."""
    axes = [np.linspace(low, high, count + 1) for low, high, count in zip(lower, upper, bricks, strict=True)]
    points = np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1).reshape(-1, len(axes))
    index = np.arange(len(points)).reshape(bricks + 1)
    strides = np.array(index.strides) // index.itemsize
    paths = np.array([np.cumsum([0, *order]) for order in permutations(strides)])
    corners = index[(slice(-1),) * len(axes)].ravel()
    return BaseMesh(points, (corners[:, None, None] + paths).reshape(-1, len(axes) + 1))


class MeshDomain(Domain):
    """The region that a user's DOLFINx mesh covers. That mesh becomes the base mesh."""

    def __init__(self, mesh: Mesh, comm: MPI.Intracomm) -> None:
        dim = mesh.topology.dim
        if mesh.topology.cell_type not in (CellType.triangle, CellType.tetrahedron):
            raise InputError(
                f"needs triangles or tetrahedra, not {mesh.topology.cell_name()} cells", "domain"
            )
        if mesh.geometry.dim != dim:
            raise InputError(
                f"is a {dim}D mesh in {mesh.geometry.dim}D space; drop the spare coordinate", "domain"
            )
        index = mesh.geometry.index_map()
        owned = mesh.geometry.dofmaps[0][: mesh.topology.index_map(dim).size_local, : dim + 1]
        cells = np.concatenate(mesh.comm.allgather(index.local_to_global(owned.ravel())))
        points = np.concatenate(mesh.comm.allgather(mesh.geometry.x[: index.size_local, :dim]))
        used, cells = np.unique(cells, return_inverse=True)
        self._mesh = comm.bcast(BaseMesh(points[used].astype(float), cells.reshape(-1, dim + 1)))

    def _bounds(self) -> tuple[NDArray, NDArray]:
        return self._mesh.points.min(axis=0), self._mesh.points.max(axis=0)

    def _volume(self) -> float:
        return float(volumes(self._mesh.points[self._mesh.cells]).sum())

    def _base(self, h_min: float, h_max: float) -> BaseMesh:
        return self._mesh


def as_domain(domain: Domain | Mesh, comm: MPI.Intracomm) -> Domain:
    if isinstance(domain, Domain):
        return domain
    if isinstance(domain, Mesh):
        return MeshDomain(domain, comm)
    raise InputError(f"must be a Box or a DOLFINx mesh, not {domain!r}", "domain")
