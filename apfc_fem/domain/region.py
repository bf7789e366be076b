"""A domain made ready for a run: its mesh read, and its boundary conditions sorted out."""

from contextlib import suppress
from functools import cached_property
from pathlib import Path

import numpy as np
from dolfinx.mesh import Mesh
from mpi4py import MPI
from numpy.typing import NDArray

from apfc_fem.core.errors import InputError
from apfc_fem.core.parallel import together
from apfc_fem.core.validation import inside
from apfc_fem.domain.boundary import DEFAULT, Condition, Fixed, by_part, named_parts
from apfc_fem.domain.description import Box, Domain
from apfc_fem.domain.influx import Influx
from apfc_fem.domain.loading import Loading, Schedule
from apfc_fem.domain.mesh.base import SIDES, BaseMesh, FineRegion, box_mesh
from apfc_fem.domain.mesh.cells import volumes
from apfc_fem.domain.mesh.periodicity import Periodicity
from apfc_fem.domain.mesh.tags import BaseMeshTags
from apfc_fem.domain.readers.mesh_files import from_dolfinx, read_mesh
from apfc_fem.initial.context import InitialContext
from apfc_fem.initial.planar import MOST_STRAIN
from apfc_fem.models.base import BaseModel


def _refuse_if_over(path: Path, most_mb: float) -> None:
    with suppress(OSError):  # reading it will say why
        if (size := path.stat().st_size / 1e6) > most_mb:
            raise InputError(
                f"{path.name} has {size:.3g} MB, but limits.mesh_mb is {most_mb:g}; every rank holds it "
                "whole, and the run refines it, so give a coarser one, or raise that limit"
            )


class Region:
    """Building it is collective.

    Attributes:
        given: The user's mesh, if the domain is no box.
        concerns: What a run on that mesh warns of.
        parts: The condition on the default part of the boundary, and on each named part.
        inlets: The parts through which something enters, each with what.
    """

    def __init__(self, comm: MPI.Intracomm, domain: Domain, most_mb: float = np.inf) -> None:
        self.given: BaseMesh | None = None
        self.warnings: tuple[str, ...] = ()
        if isinstance(domain, Box):
            self.lower, self.upper = np.array(domain.lower), np.array(domain.upper)
            self.volume = float(np.prod(self.upper - self.lower))
        else:
            with together(comm), inside("mesh"):
                mesh = from_dolfinx(domain.mesh, domain.tags) if isinstance(domain.mesh, Mesh) else None
                if mesh is None and comm.rank == 0:
                    _refuse_if_over(Path(domain.mesh), most_mb)
                    mesh = read_mesh(Path(domain.mesh))
            self.given = mesh = comm.bcast(mesh)
            self.warnings = mesh.warnings
            self.lower, self.upper = mesh.points.min(axis=0), mesh.points.max(axis=0)
            self.volume = float(volumes(mesh.points[mesh.cells]).sum())
        self.dimension = len(self.lower)
        groups = self.given.groups if self.given else {}
        facets = [name for name in groups if groups[name].ndim == 2]
        self.parts = by_part(domain.boundary, self.dimension, facets)
        inlets = named_parts(domain.influx or {}, self.dimension, facets, "influx")
        self.inlets = [(name, influx) for name, influx in inlets if influx._given()]
        self.warnings += tuple(
            f'the mesh has a surface "{name}" of {groups[name].sum()} facets, which is used, and a node set '
            f'of that name that spans {groups[f"{name}:nodes"].sum()}; for the latter, write "{name}:nodes"'
            for name in self.parts | dict(self.inlets)
            if name in facets and f"{name}:nodes" in facets
        )
        for name, _ in self.inlets:
            if self.parts.get(name) == "periodic":
                raise InputError(
                    "is periodic, so there is no wall for anything to enter by", f"influx.{name}"
                )
        repeats = [self.parts.get(side) == "periodic" for side in SIDES[: 2 * self.dimension : 2]]
        self.periodicity = Periodicity(
            self.lower, self.upper, np.array(repeats), all(repeats) and not self.given
        )
        if self.given:
            self.given = self.periodicity.match(self.given)
            self.conditions(self.given)
        self._strain, self._schedule = self._applied_strain(domain), Schedule(domain.ramp)
        walls = [part for part in self.parts.values() if isinstance(part, Fixed)]
        if any(np.array(wall.strain)[:, self.periodicity.axes].any() for wall in walls if wall.strain):
            problem = "a wall's strain moves it differently on the two faces of a periodic axis"
            raise InputError(f"{problem}; give that part as [domain] strain", "boundary")
        schedules = [self._schedule, *(Schedule(wall.ramp) for wall in walls)]
        unknown = any(callable(wall.displacement) for wall in walls)
        self.loading = Loading(schedules, restless=unknown or bool(self.inlets))

    def _applied_strain(self, domain: Domain) -> NDArray:
        if domain.strain is None:
            if domain.ramp is not None:
                raise InputError("has nothing to act on; give a strain too", "ramp")
            return np.zeros((self.dimension, self.dimension))
        if len(domain.strain) != self.dimension:
            size = self.dimension
            raise InputError(f"must be a {size}×{size} matrix, as the domain is {size}D", "strain")
        if not self.periodicity:
            raise InputError(
                'needs a periodic axis; to load walls, use { type = "fixed", strain = ... }', "strain"
            )
        if np.abs(domain.strain).max() > MOST_STRAIN:
            raise InputError("is too large for any crystal; write a strain of 1 % as 0.01", "strain")
        return np.array(domain.strain)

    @property
    def lined(self) -> bool:
        """Whether any wall is free or fixed, or has an influx."""
        return bool(self.inlets) or any(kind not in ("no-flux", "periodic") for kind in self.parts.values())

    @property
    def no_flux_sides(self) -> NDArray:
        """Marks those of the bounding box, indexed [axis, lower or upper]."""
        kinds = [self.parts.get(side, self.parts.get(DEFAULT)) for side in SIDES[: 2 * self.dimension]]
        return np.reshape([kind == "no-flux" for kind in kinds], (-1, 2))

    @property
    def reflects(self) -> bool:
        """Whether it may have a no-flux wall."""
        return "no-flux" in self.parts.values() if self.given else bool(self.no_flux_sides.any())

    @property
    def strained(self) -> bool:
        return bool(self._strain.any())

    def strain(self, time: float) -> NDArray:
        """The applied displacement gradient ∂uᵢ/∂xⱼ."""
        return self._schedule(time) * self._strain

    def context(self, model: BaseModel) -> InitialContext:
        reference = np.eye(self.dimension) if model.reference is None else model.reference
        return InitialContext(model, self.lower, self.upper, self.periodicity.axes, self.contains, reference)

    def contains(self, points: NDArray) -> NDArray:
        if self.given is None:
            return ((points >= self.lower) & (points <= self.upper)).all(axis=1)
        return self._base_tags.cells_at(points) >= 0

    @cached_property
    def _base_tags(self) -> BaseMeshTags:
        assert self.given is not None
        return BaseMeshTags(self.given)

    def base(self, h_min: float, h_max: float, fine_region: FineRegion | None) -> BaseMeshTags:
        """The base mesh. That of a box suits these sizes; a user's may be coarser than ``h_max``."""
        if self.given is not None:
            return self._base_tags
        base = box_mesh(self.lower, self.upper, h_min, h_max, bool(self.periodicity), fine_region)
        return BaseMeshTags(base)

    def conditions(self, base: BaseMesh, every: bool = False) -> list[tuple[Condition | Influx, NDArray]]:
        """The walls that need work, or ``every`` wall, each with the mask of its facets."""
        if not (self.lined or every) and base is not self.given:
            return []
        owner = np.full(base.cells.shape, -1)
        # Later parts win, except that a periodic face is no wall at all.
        parts = sorted(self.parts.items(), key=lambda part: part[1] == "periodic")
        for i, (name, _) in enumerate(parts):
            owner[_facets(base, name, "boundary")] = i
        walls = np.isin(owner, [i for i, (_, kind) in enumerate(parts) if kind != "periodic"])
        found: list[tuple[Condition | Influx, NDArray]] = [
            (kind, owner == i)
            for i, (_, kind) in enumerate(parts)
            if kind != "periodic" and (every or kind != "no-flux") and (owner == i).any()
        ]
        for name, influx in self.inlets:
            if ((mask := _facets(base, name, "influx")) & ~walls).any():
                raise InputError("lies on a periodic face, where there is no wall", f"influx.{name}")
            found.append((influx, mask))
        return found


def _facets(base: BaseMesh, name: str, table: str) -> NDArray:
    exterior = base.sharing == 1
    mask = exterior if name == DEFAULT else base.group(name)
    if not mask.any():
        raise InputError("no facet of the mesh lies there; name a physical group", f"{table}.{name}")
    if (mask & ~exterior).any():
        raise InputError("runs through the inside of the domain, where there is no wall", f"{table}.{name}")
    return mask
