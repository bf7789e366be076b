"""When to rebuild the mesh, and to what."""

from collections.abc import Iterable

import numpy as np
from dolfinx.mesh import Mesh
from mpi4py import MPI
from numpy.typing import NDArray

from apfc_fem.errors import InputError, RunError
from apfc_fem.initial.scene import typed
from apfc_fem.initial.state import Placed
from apfc_fem.mesh.base import Focus
from apfc_fem.mesh.cells import enclosing_balls
from apfc_fem.mesh.indicators import indicator_kernel, indicators
from apfc_fem.mesh.misfit import misfit_field
from apfc_fem.mesh.options import MeshOptions
from apfc_fem.mesh.partition import distribute
from apfc_fem.mesh.refine import SLACK, refine_to
from apfc_fem.mesh.region import Region
from apfc_fem.mesh.resolution import Resolution
from apfc_fem.mesh.scan import Scan, Wishes, wished_field
from apfc_fem.mesh.size_field import SizeField
from apfc_fem.mesh.space import Space
from apfc_fem.mesh.walls import Wall, find_walls
from apfc_fem.parallel import bounding_boxes, root_first, together

# The width of the fine zone that a feature can cross before the next rebuild, in units of h_min: at
# first, and its bounds. It is set so that a mesh lasts for about LIFE steps.
MARGIN, MARGINS, LIFE = 0.4, (0.4, 1.5), 20
# A mesh is kept until gradients exceed what it was built for by this factor.
HYSTERESIS = 1.3
# A mesh is rebuilt once the state needs less than this share of the nodes that it then needed.
SHRINKAGE = 0.5
# The first mesh is checked against the state on it, and rebuilt, at most this often.
FIRST_MESH_ROUNDS = 3
# Margins and grading multiply the nodes that the features themselves need by about this.
OVERHEAD = 2.0
# The cells along free and fixed walls, in units of h_min.
WALL_CELL = 2.0
# Initial noise keeps its mesh for this many of the fastest local times.
NOISE_LIFE = 50.0
# The largest jump across a periodic face that is taken for a grain's faint tail, not for a seam.
SEAM = 0.05


class Adaptor:
    """Keeps a mesh that meets the size criterion. All methods are collective.

    Attributes:
        resolution: What the mesh is built to.
        advised: What it would be built to if only the degree had been given.
        beat: The largest phase gradient of the initial state, away from defects.
        estimate: Roughly how many nodes the first mesh will have.
    """

    def __init__(
        self, comm: MPI.Intracomm, region: Region, initial: Placed, options: MeshOptions, most_nodes: float
    ) -> None:
        self.comm, self.region, self.initial, self._most_nodes = comm, region, initial, most_nodes
        model, scan, defaults = initial.scene.model, Scan(comm, initial), MeshOptions(options.degree)
        self.beat = beat = scan.beat(Resolution.choose(defaults, model, beat=0.0))
        noise = min((layer.noise for layer in initial.layers if layer.noise), default=0.0)
        self.advised = Resolution.choose(defaults, model, beat)
        self.resolution = resolution = Resolution.choose(options, model, beat, noise)
        # Coarse cells would alias noise into long waves, which last. So its mesh stays until it has decayed.
        self._kept_until = NOISE_LIFE / model._rate if noise else -np.inf
        self.estimate = float(resolution.node_density(resolution.coarsest, model.dimension)) * region.volume
        if region.given is not None:
            self.estimate = max(self.estimate, len(region.given.points) * options.degree**model.dimension)
        self._first_field = self._lasting_field = SizeField.empty(model.dimension)
        self._margin, self._age = MARGIN, 0
        self._focus: Focus | None = None
        if resolution.adapt:
            self._lasting_field = misfit_field(comm, initial.scene, resolution)
            self._first_field, features = self._wished(scan.wishes(resolution))
            everywhere = float(resolution.node_density(resolution.h_min, model.dimension)) * region.volume
            self.estimate += min(OVERHEAD * features, everywhere)
            if not (model.eigenstrain or region.lined):  # these have fine zones that the scan doesn't count
                self._focus = self._focus_on(self._first_field, features / everywhere)
        if self.estimate > most_nodes:
            raise InputError(self._too_large(self.estimate), "mesh.h_min")
        self._demand = 0.0

    def first(self) -> tuple[Space, NDArray]:
        """A mesh adapted to the initial state, and the amplitudes on its nodes."""
        resolution, nothing = self.resolution, SizeField.empty(self.region.dimension)
        with root_first(self.comm):
            indicator_kernel(self.region.dimension, resolution.degree, len(self.initial.scene.model.G))
        self.ancestry = self.region.base(resolution.h_min, resolution.coarsest, self._focus)
        self._conditions = self.region.conditions(self.ancestry.base)
        coarse = distribute(self.comm, self.ancestry.base)
        self._base = self._line_walls(self._refine(coarse, self._lasting_field))
        field, self._first_field = self._first_field, nothing
        for _ in range(FIRST_MESH_ROUNDS):
            space = self._build(field)
            eta = self._sample(space)
            sizes, too_coarse = self._assess(space, eta)
            if not too_coarse:
                break
            field = SizeField.union([field, self._field(space, sizes)])
        self._demand = self._nodes_needed(space, sizes)
        return space, eta

    def walls(self, space: Space) -> list[Wall]:
        return find_walls(space, self.ancestry, self._conditions)

    def free(self, time: float) -> bool:
        """Whether the first mesh may be replaced."""
        return self.resolution.adapt and time >= self._kept_until

    def around(self, wishes: Iterable[Wishes]) -> Space:
        """A space for a state that lives on no mesh."""
        field, demand = self._wished(wishes)
        if demand > self._most_nodes:
            raise RunError(self._too_large(demand))
        return self._build(field)

    def adapt(self, space: Space, eta: NDArray, time: float) -> Space:
        """A new space if ``eta`` has outgrown this one or could do with far less; else the same."""
        if not self.free(time):
            return space
        self._age += 1
        sizes, too_coarse = self._assess(space, eta)
        demand = self._nodes_needed(space, sizes)
        self._demand = max(self._demand, demand)
        refined = space.cell_count > self._base.topology.index_map(space.dimension).size_global
        if not too_coarse and not (refined and demand <= SHRINKAGE * self._demand):
            return space
        if demand > self._most_nodes:
            raise RunError(self._too_large(demand))
        if too_coarse or self._age > LIFE:
            self._margin = float(np.clip(self._margin * np.sqrt(LIFE / self._age), *MARGINS))
        self._demand, self._age = demand, 0
        return self._build(self._field(space, sizes))

    def _wished(self, wishes: Iterable[Wishes]) -> tuple[SizeField, float]:
        margin, dim = MARGIN * self.resolution.h_min, self.region.dimension
        with together(self.comm):
            field, nodes = wished_field(wishes, dim, self.resolution, margin, self._most_nodes)
        return field, self.comm.allreduce(nodes)

    def _focus_on(self, field: SizeField, share: float) -> Focus:
        region = self.region
        finest = field.balls[field.balls[:, -1] < 2 * self.resolution.h_min, :-2]
        lowers, uppers = zip(*bounding_boxes(self.comm, region.periodicity.wrap(finest)), strict=True)
        lower, upper = np.min(lowers, axis=0), np.max(uppers, axis=0)
        return (
            Focus(lower, upper, share) if (lower <= upper).all() else Focus(region.lower, region.upper, share)
        )

    def _line_walls(self, mesh: Mesh) -> Mesh:
        """Refine along free and fixed walls.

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
            halved = np.maximum(size, space.sizes[cells] / 2)
            mesh = self._refine(mesh, SizeField.of(space.corners[cells].mean(axis=1), halved / 100, halved))
        return mesh

    def _sample(self, space: Space) -> NDArray:
        with together(self.comm):
            eta = np.ascontiguousarray(self.initial.amplitudes(space.points.T).T)
            for place in space.points[~np.isfinite(eta).all(axis=1)][:1]:
                raise InputError(f"the amplitudes are not finite at {typed(place)}", "initial")
        if self.region.periodicity:
            self._refuse_seams(space, eta)
        return eta

    def _refuse_seams(self, space: Space, eta: NDArray) -> None:
        images = self.region.periodicity.is_image(space.plain_points)
        points, shared = space.plain_points[images], space.unfold(eta.view(float))[images].view(complex)
        with together(self.comm):
            jumps = (
                np.abs(self.initial.amplitudes(points.T).T - shared).max(axis=1)
                / self.initial.scene.model._scale
            )
            if not (jumps <= SEAM).all():
                problem = f"is not periodic: across the face at {typed(points[jumps.argmax()])} an amplitude"
                raise InputError(f"{problem} jumps by {jumps.max():.0%} of the crystal's", "initial")

    def _assess(self, space: Space, eta: NDArray) -> tuple[NDArray, bool]:
        """The size that each cell should have, and whether any is clearly larger."""
        measured = indicators(space, eta, self.resolution)
        allowed = self.resolution.loosened(HYSTERESIS).size(*measured)
        too_coarse = self.comm.allreduce(bool((space.sizes > SLACK * allowed).any()), MPI.LOR)
        return self.resolution.size(*measured), too_coarse

    def _nodes_needed(self, space: Space, sizes: NDArray) -> float:
        """Roughly how many nodes the features need, beyond those of the base mesh."""
        wanted = sizes < self.resolution.h_max
        density = self.resolution.node_density(sizes[wanted], space.dimension)
        return self.comm.allreduce(float(space.volumes[wanted] @ density))

    def _too_large(self, nodes: float) -> str:
        return (
            f"the mesh needs at least {nodes:.2g} nodes, and the memory holds about {self._most_nodes:.2g}; "
            "use larger cells, a smaller domain or more machines"
        )

    def _field(self, space: Space, sizes: NDArray) -> SizeField:
        wanted = sizes < self.resolution.h_max
        centers, radii = enclosing_balls(space.corners[wanted])
        return SizeField.of(centers, radii / 2 + self._margin * self.resolution.h_min, sizes[wanted])

    def _refine(self, mesh: Mesh, field: SizeField) -> Mesh:
        resolution = self.resolution
        return refine_to(
            self.comm, mesh, field, resolution.h_min, resolution.coarsest, self.region.periodicity
        )

    def _build(self, field: SizeField) -> Space:
        return Space(
            self.comm, self._refine(self._base, field), self.resolution.degree, self.region.periodicity
        )
