"""The mesh of the front equation, which follows the slope of the height."""

import numpy as np
from numpy.typing import NDArray

from apfc_fem.core.errors import InputError
from apfc_fem.core.parallel import together
from apfc_fem.fem.adapt.adaptor import Adaptor, Sampled
from apfc_fem.fem.adapt.mesh_estimate import MeshEstimate
from apfc_fem.fem.adapt.options import MeshOptions
from apfc_fem.fem.adapt.refusals import SEAM
from apfc_fem.fem.adapt.resolution import Resolution
from apfc_fem.fem.adapt.size_field import SizeField
from apfc_fem.fem.space.space import Space
from apfc_fem.initial.context import typed

# The default h_min by degree, in widths of a step.
FINEST = {1: 0.25, 2: 1.0}


class FrontAdaptor(Adaptor):
    """The first mesh is fine throughout, so that it misses nothing."""

    beat = 0.0

    def _choose(self, options: MeshOptions, noise: float) -> tuple[Resolution, Resolution]:
        model = self.initial.context.model
        size = FINEST[options.degree] * model.scales.core_length
        # There is no Φ, so the threshold has nothing to act on.
        advised, used = (
            Resolution.around(each._filled(model), size, threshold=1.0, faint=0.0)
            for each in (MeshOptions(options.degree), options)
        )
        return advised, used

    def estimate_mesh(self) -> MeshEstimate:
        nodes = float(self.resolution.node_density(self.resolution.h_min, 2)) * self.region.volume
        self.budget.check(nodes, "the first mesh needs about")
        context = self.initial.context
        ball = context.middle[None], np.linalg.norm(context.extent)[None], np.array([self.resolution.h_min])
        return MeshEstimate(nodes, SizeField.of(*ball), None)

    def first_mesh(self) -> tuple[Space, Sampled]:
        self._demand, field, _ = self.estimate_mesh()
        self._build_base_mesh(self.region.base(self.resolution.h_min, self.resolution.coarsest, None))
        space = self._build(field)
        return space, self._sample(space)

    def _refuse_seams(self, space: Space, fields: NDArray) -> None:
        with together(self.comm):
            jumps = np.abs(self.initial.scalars(space.plain_points.T)[0] - space.unfold(fields.real)[:, 0])
            if jumps.max(initial=0.0) > SEAM * self.initial.context.model.scales.amplitude:
                place = typed(space.plain_points[jumps.argmax()])
                problem = f"is not periodic: across the face at {place} it jumps by {jumps.max():.3g}"
                raise InputError(problem, "initial.height")
