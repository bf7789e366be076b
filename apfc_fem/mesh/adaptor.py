"""When to rebuild the mesh, and to what."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from dolfinx.mesh import Mesh
from mpi4py import MPI
from numpy.typing import NDArray

from apfc_fem.errors import InputError, Outgrown
from apfc_fem.forms.amplitudes import AmplitudeSystem
from apfc_fem.initial.scene import typed
from apfc_fem.initial.state import Placed
from apfc_fem.limits import Budget
from apfc_fem.mesh.base import BaseMesh
from apfc_fem.mesh.carriers import Basis
from apfc_fem.mesh.cells import enclosing_balls
from apfc_fem.mesh.followed import follows
from apfc_fem.mesh.groups import Ancestry
from apfc_fem.mesh.indicators import change, indicator_kernel, indicators, shear
from apfc_fem.mesh.misfit import misfit_field
from apfc_fem.mesh.options import MeshOptions
from apfc_fem.mesh.partition import distribute
from apfc_fem.mesh.refine import SLACK, refine_to
from apfc_fem.mesh.region import Region
from apfc_fem.mesh.resolution import Resolution
from apfc_fem.mesh.scan import Scan, Wishes
from apfc_fem.mesh.size_field import SizeField
from apfc_fem.mesh.space import Space
from apfc_fem.mesh.survey import Survey, survey, wished
from apfc_fem.mesh.tension import tension
from apfc_fem.mesh.walls import Wall, find_walls
from apfc_fem.parallel import root_first, together

# The width of the fine zone that a feature can cross before the next rebuild, in units of h_min: at
# first, and its bounds. It is set so that a mesh lasts for about LIFE steps.
MARGIN, MARGINS, LIFE = 0.4, (0.4, 1.5), 20
# A mesh is kept until gradients exceed what it was built for by this factor.
HYSTERESIS = 1.3
# A mesh is rebuilt once the state needs less than this share of the nodes that it then needed.
SHRINKAGE = 0.5
# No feature moves in this many of the fastest local times. If a new mesh seems wrong that soon, its own
# cells made or hid the feature, so the next may only add to it. Else two meshes could take turns for ever.
AT_ONCE = 1.0
# The first mesh is checked against the state on it, and rebuilt, at most this often.
FIRST_MESH_ROUNDS = 3
# The cells along free and fixed walls, in units of h_min.
WALL_CELL = 2.0
# Initial noise keeps its mesh for this many of the fastest local times.
NOISE_LIFE = 50.0
# The largest jump across a periodic face that is taken for a grain's faint tail, not for a seam.
SEAM = 0.05
# The most that the phase-field limit may drop of an initial amplitude, as a share of the crystal's.
LOST = 0.1

# Rows of the amplitudes, of the conserved fields, and of the velocity. What a model lacks has no columns.
Sampled = tuple[NDArray, NDArray, NDArray]


class Adaptor:
    """Keeps a mesh that meets the size criterion. All methods are collective.

    Attributes:
        resolution: What the mesh is built to.
        advised: What it would be built to if only the degree had been given.
        beat: The largest phase gradient of the initial state, away from defects.
        basis: That of its spaces, unless it is the plain one.
        concerns: Reasons to doubt the last mesh.
    """

    basis: Basis | None = None
    concerns: list[str]

    def __init__(
        self, comm: MPI.Intracomm, region: Region, initial: Placed, options: MeshOptions, budget: Budget
    ) -> None:
        self.comm, self.region, self.initial, self.budget = comm, region, initial, budget
        model, defaults = initial.scene.model, MeshOptions(options.degree)
        self._scan = Scan(comm, initial, carried=self.basis is not None)
        self.beat, beat = self._beats(Resolution.choose(defaults, initial, beat=0.0))
        noise = min((layer.noise for layer in initial.layers if layer.noise), default=0.0)
        self.advised = Resolution.choose(defaults, initial, beat)
        self.resolution = Resolution.choose(options, initial, beat, noise)
        # Coarse cells would alias noise into long waves, which last. So its mesh stays until it has decayed.
        self._pace(kept_until=NOISE_LIFE / model._rate if noise else -np.inf)

    def _beats(self, resolution: Resolution) -> tuple[float, float]:
        """``beat``, and as much of it as the finest cells must resolve."""
        return (beat := self._scan.beats(resolution).largest), beat

    def _pace(self, kept_until: float) -> None:
        self._kept_until, self.concerns = kept_until, []
        self._margin, self._age, self._demand, self._stale = MARGIN, 0, 0.0, False
        self._held_until, self._built_to = 0.0, SizeField.empty(self.region.dimension)

    def survey(self) -> Survey:
        """Look the initial state over. Raises an InputError if its mesh would be too large."""
        return survey(self._scan, self.region, self.resolution, self.budget, MARGIN)

    def first(self) -> tuple[Space, Sampled]:
        """A mesh adapted to the initial state, and that on its nodes."""
        _, field, focus = self.survey()
        self._found(self.region.base(self.resolution.h_min, self.resolution.coarsest, focus))
        for _ in range(FIRST_MESH_ROUNDS):
            space = self._build(field)
            self.budget.check(space.node_count, "the mesh has")
            sampled = self._sample(space)
            sizes, too_coarse = self._assess(space, *sampled)
            if not too_coarse:
                break
            field = SizeField.union([field, self._field(space, sizes, MARGIN)])
        self._demand = self._nodes_needed(space, sizes)
        return space, sampled

    def save(self) -> dict[str, Any]:
        pace = {"margin": self._margin, "age": self._age, "demand": self._demand, "stale": self._stale}
        return pace | {"held_until": self._held_until, "sizes": self._sizes}

    def resume(self, saved: dict[str, Any], base: BaseMesh | None) -> None:
        """Instead of ``first``. A box keeps its ``base``, in whose cells those of the stored mesh lie."""
        self._found(Ancestry(base) if base else self.region.base(0.0, 0.0, None))
        self._margin, self._age, self._demand = saved["margin"], saved["age"], saved["demand"]
        self._held_until = saved["held_until"]
        self._stale = saved["stale"] or saved["sizes"] != self._sizes

    @property
    def _sizes(self) -> list[float]:
        it = self.resolution
        return [it.h_min, it.coarsest, it.threshold, it.points_per_wavelength]

    def _found(self, ancestry: Ancestry) -> None:
        """Make the mesh from which all others are refined."""
        resolution, scene = self.resolution, self.initial.scene
        with root_first(self.comm):
            indicator_kernel(scene.dimension, resolution.degree, len(scene.model.G))
        sticky = scene.model.hydrodynamics is not None
        self.ancestry, self._conditions = ancestry, self.region.conditions(ancestry.base, every=sticky)
        lasting = (
            misfit_field(self.comm, scene, resolution)
            if resolution.adapt and scene.model.eigenstrain
            else SizeField.empty(scene.dimension)
        )
        self._base = self._line_walls(self._refine(distribute(self.comm, ancestry.base), lasting))

    def refusal(self, space: Space, eta: NDArray) -> str:
        """Why its basis can't hold these amplitudes, or nothing if it can."""
        return ""

    def walls(self, space: Space) -> list[Wall]:
        return find_walls(space, self.ancestry, self._conditions)

    def free(self, time: float) -> bool:
        """Whether the first mesh may be replaced."""
        return self.resolution.adapt and time >= self._kept_until

    def around(self, wishes: Iterable[Wishes]) -> Space:
        """A space for a state that lives on no mesh."""
        return self._rebuild(*wished(self.comm, wishes, self.region, self.resolution, self.budget, MARGIN))

    def adapt(self, space: Space, system: AmplitudeSystem, values: NDArray, time: float) -> Space:
        """A new space if the state has outgrown this one or could do with far less; else the same."""
        if time < self._kept_until or not (self.resolution.adapt or self._stale):
            return space
        self._age += 1
        sizes, too_coarse = self._judge(space, system, values, time)
        demand = self._nodes_needed(space, sizes)
        self._demand = max(self._demand, demand)
        refined = space.cell_count > self._base.topology.index_map(space.dimension).size_global
        fresh = time < self._held_until
        if not (too_coarse or self._stale or (refined and not fresh and demand <= SHRINKAGE * self._demand)):
            return space
        margin = self._margin
        if too_coarse or self._age > LIFE:
            margin = float(np.clip(margin * np.sqrt(LIFE / self._age), *MARGINS))
        field = self._field(space, sizes, margin)
        if too_coarse and fresh:
            field = SizeField.union([field, self._built_to])
        space = self._rebuild(field, demand)
        self._held_until, self._built_to = time + AT_ONCE / self.initial.scene.model._rate, field
        self._margin, self._demand, self._age, self._stale = margin, demand, 0, False
        return space

    def _rebuild(self, field: SizeField, demand: float) -> Space:
        try:
            self.budget.check(demand, "the mesh now needs at least")
            space = self._build(field)
            self.budget.check(space.node_count, "the mesh now needs")
        except InputError as error:
            raise Outgrown(str(error)) from None
        return space

    def _line_walls(self, mesh: Mesh) -> Mesh:
        """Refine along the walls that have a condition.

        Under load they have a boundary layer that is too faint for the criterion. In coarse cells it
        would be as thick as they are, and make the whole body too soft or too stiff.
        """
        size = WALL_CELL * self.resolution.h_min
        while self._conditions:
            space = Space(self.comm, mesh, degree=1)
            cells = np.concatenate([wall.cells for wall in self.walls(space)])
            cells = cells[space.sizes[cells] > SLACK * size]
            if not self.comm.allreduce(len(cells)):
                break
            facets = float(((space.sizes[cells] / size) ** (space.dimension - 1)).sum())
            self.budget.check(self.comm.allreduce(facets), "the walls need about")
            halved = np.maximum(size, space.sizes[cells] / 2)
            mesh = self._refine(mesh, SizeField.of(space.corners[cells].mean(axis=1), halved / 100, halved))
        return mesh

    def _sample(self, space: Space) -> Sampled:
        model = self.initial.scene.model
        with together(self.comm):
            fields = np.ascontiguousarray(self.initial.fields(space.points.T).T)
        eta, conserved, velocity = np.hsplit(fields, np.cumsum([len(model.G), len(model._conserved)]))
        if model.phase_field:
            self._refuse_phases(space, eta)
        if self.region.periodicity:
            self._refuse_seams(space, fields)
        return np.ascontiguousarray(eta), conserved.real, velocity.real

    def _refuse_phases(self, space: Space, eta: NDArray) -> None:
        shapes = (model := self.initial.scene.model)._shapes
        lost = np.abs(eta - eta.real @ shapes @ np.linalg.pinv(shapes)).max(axis=1)
        with together(self.comm):
            for point in space.points[lost > LOST * model._scale][:1]:
                problem = (
                    f'has amplitudes at {typed(point)} that phase_field = "{model.phase_field}" can\'t hold'
                )
                raise InputError(f"{problem}; leave out angles, strains and dislocations", "initial")

    def _refuse_seams(self, space: Space, fields: NDArray) -> None:
        model, images = self.initial.scene.model, self.region.periodicity.is_image(space.plain_points)
        points, shared = space.plain_points[images], space.unfold(fields.view(float))[images].view(complex)
        measures = [("an amplitude", "the crystal's", model._scale)] * len(model.G)
        measures += [
            (it.name, "its range", span) for it, span in zip(model._conserved, self._scan.spans, strict=False)
        ]
        if model.hydrodynamics:
            measures += [("the velocity", "its range", self._scan.spans[-1])] * space.dimension
        with together(self.comm):
            jumps = np.abs(self.initial.fields(points.T).T - shared) / [size for *_, size in measures]
            if not (jumps <= SEAM).all():
                point, field = np.unravel_index(jumps.argmax(), jumps.shape)
                name, measure, _ = measures[field]
                problem = f"is not periodic: across the face at {typed(points[point])} {name}"
                raise InputError(f"{problem} jumps by {jumps.max():.0%} of {measure}", "initial")

    def _judge(
        self, space: Space, system: AmplitudeSystem, values: NDArray, time: float
    ) -> tuple[NDArray, bool]:
        """``_assess`` for the rows of all fields."""
        velocity = values[:, system.inertial or slice(0)]
        return self._assess(space, *system.split(values), velocity, tension(space, system, values, time))

    def _assess(
        self,
        space: Space,
        eta: NDArray,
        conserved: NDArray,
        velocity: NDArray,
        stretched: tuple[Any, Any] = (0, 0),
    ) -> tuple[NDArray, bool]:
        """The size that each cell should have, and whether any is clearly larger."""
        (steepness, *beats), other = self._features(space, eta), np.zeros(1)
        if follows(model := self.initial.scene.model):
            other = change(space, model, eta, conserved)
        if velocity.shape[1]:
            other = np.maximum(other, shear(space, model, velocity))
        wavenumbers = (np.maximum(np.maximum(*pair), other) for pair in zip(beats, stretched, strict=True))
        return self._compare(space, steepness, *wavenumbers)

    def _features(self, space: Space, eta: NDArray) -> tuple[NDArray, NDArray, NDArray]:
        """|∇Φ| in each cell, and the wavenumber of the beats: in a mesh that is built, and in this one."""
        steepness, wavenumber = indicators(space, eta, self.resolution)
        return steepness, wavenumber, wavenumber

    def _compare(
        self, space: Space, steepness: NDArray, built: NDArray, kept: NDArray
    ) -> tuple[NDArray, bool]:
        """The same, from the wavenumbers for a mesh that is built and for one that is kept."""
        allowed = self.resolution.loosened(HYSTERESIS).size(steepness, kept)
        too_coarse = self.comm.allreduce(bool((space.sizes > SLACK * allowed).any()), MPI.LOR)
        return self.resolution.size(steepness, built), too_coarse

    def _nodes_needed(self, space: Space, sizes: NDArray) -> float:
        """Roughly how many nodes the features need, beyond those of the base mesh."""
        wanted = sizes < self.resolution.h_max
        density = self.resolution.node_density(sizes[wanted], space.dimension)
        return self.comm.allreduce(float(space.volumes[wanted] @ density))

    def _field(self, space: Space, sizes: NDArray, margin: float) -> SizeField:
        wanted = sizes < self.resolution.h_max
        centers, radii = enclosing_balls(space.corners[wanted])
        return SizeField.of(centers, radii / 2 + margin * self.resolution.h_min, sizes[wanted])

    def _refine(self, mesh: Mesh, field: SizeField) -> Mesh:
        resolution = self.resolution
        return refine_to(
            self.comm, mesh, field, resolution.h_min, resolution.coarsest, self.region.periodicity
        )

    def _build(self, field: SizeField) -> Space:
        return Space(
            self.comm, self._refine(self._base, field), self.resolution.degree, self.region.periodicity
        )
