"""The mesh of the front equation, which follows the slope of the height."""

import numpy as np
from mpi4py import MPI
from numpy.typing import NDArray

from apfc_fem.errors import InputError
from apfc_fem.forms.amplitudes import AmplitudeSystem
from apfc_fem.initial.scene import typed
from apfc_fem.initial.state import Placed
from apfc_fem.limits import Budget
from apfc_fem.mesh.adaptor import SEAM, Adaptor, Sampled
from apfc_fem.mesh.followed import FLAT, as_wavenumber
from apfc_fem.mesh.indicators import ranges, slopes
from apfc_fem.mesh.options import MeshOptions
from apfc_fem.mesh.region import Region
from apfc_fem.mesh.resolution import POINTS_PER_WAVELENGTH, SIZE_RANGE, Resolution, rounded
from apfc_fem.mesh.size_field import SizeField
from apfc_fem.mesh.space import Space
from apfc_fem.mesh.survey import Survey
from apfc_fem.parallel import together

# The default h_min by degree, in widths of a step.
FINEST = {1: 0.25, 2: 1.0}


class FrontAdaptor(Adaptor):
    """The first mesh is fine throughout, so that it misses nothing."""

    beat = 0.0

    def __init__(
        self, comm: MPI.Intracomm, region: Region, initial: Placed, options: MeshOptions, budget: Budget
    ) -> None:
        self.comm, self.region, self.initial, self.budget = comm, region, initial, budget
        self.advised, self.resolution = map(self._resolution, (MeshOptions(options.degree), options))
        self._pace(kept_until=-np.inf)

    def _resolution(self, options: MeshOptions) -> Resolution:
        advised = rounded(FINEST[options.degree] * self.initial.scene.model._core_length)
        h_min = options.h_min or min(advised, options.h_max or np.inf)
        points = options.points_per_wavelength or POINTS_PER_WAVELENGTH[options.degree]
        # There is no Φ, so the threshold has nothing to act on.
        return Resolution(
            options.degree, options.adapt, h_min, options.h_max or SIZE_RANGE * h_min, 1.0, points, 0.0
        )

    def survey(self) -> Survey:
        nodes = float(self.resolution.node_density(self.resolution.h_min, 2)) * self.region.volume
        self.budget.check(nodes, "the first mesh needs about")
        scene = self.initial.scene
        ball = scene.middle[None], np.linalg.norm(scene.extent)[None], np.array([self.resolution.h_min])
        return Survey(nodes, SizeField.of(*ball), None)

    def first(self) -> tuple[Space, Sampled]:
        self._demand, field, _ = self.survey()
        self._found(self.region.base(self.resolution.h_min, self.resolution.coarsest, None))
        space = self._build(field)
        return space, self._sample(space)

    def _refuse_seams(self, space: Space, fields: NDArray) -> None:
        with together(self.comm):
            jumps = np.abs(self.initial.conserved(space.plain_points.T)[0] - space.unfold(fields.real)[:, 0])
            if jumps.max(initial=0.0) > SEAM * self.initial.scene.model._scale:
                place = typed(space.plain_points[jumps.argmax()])
                raise InputError(
                    f"is not periodic: across the face at {place} it jumps by {jumps.max():.3g}",
                    "initial.height",
                )

    def _judge(
        self, space: Space, system: AmplitudeSystem, values: NDArray, time: float
    ) -> tuple[NDArray, bool]:
        span = np.clip(ranges(space, values), FLAT * system.scale, 2 * np.pi * system.scale)
        wavenumber = as_wavenumber(slopes(space, values), span)
        return self._compare(space, 0 * wavenumber, wavenumber, wavenumber)
