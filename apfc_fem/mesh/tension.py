"""The cell sizes at which a stretched crystal is stable.

Continuous elements have waves, from node to node, whose first derivative projects to zero. Only the
Laplacian holds them, with its eigenvalue λ, and in a crystal that is stretched so that 𝒢ₘηₘ = d ηₘ they
grow at the rate AΓ|G|²(2dλ − λ²). So cells must be small enough for λ > 2d, once that rate, at most
AΓ|G|²d², has had time to act. The pull of a substrate takes its own rate off that. A flow lets them grow
without friction, and so far sooner.
"""

import numpy as np
from numpy.typing import NDArray

from apfc_fem.forms.amplitudes import AmplitudeSystem
from apfc_fem.forms.flow import FlowSystem
from apfc_fem.mesh.indicators import indicator_kernel
from apfc_fem.mesh.space import Space

# Tension asks for the cells of a beat with this wavenumber, per √d. That leaves λ = 3d with P2.
WAVENUMBER = 0.29
# The most by which those waves may have grown, as a power of e: when a mesh is built, and while it is kept.
BUILT, KEPT = 0.25, 2.0


def tension(space: Space, system: AmplitudeSystem, values: NDArray, time: float) -> tuple[NDArray, NDArray]:
    """The wavenumber in each cell of a mesh that is built, and of one that is kept.

    ``values`` are the rows of all fields. Collective.
    """
    model, stiffness, dim = system.model, system.stiffness, space.dimension
    if model.phase_field:
        return np.zeros(1), np.zeros(1)
    # The mean over the stretched amplitudes understates d along the worst direction by up to this factor.
    weights, found = (dim + 1) / 2 * stiffness / (stiffness @ model.amplitudes**2), np.empty((len(values), 1))
    indicator_kernel(dim, space.degree, len(weights)).stretch(
        len(values), values.shape[1], system.evolving, values, weights, found
    )
    d = space.halo.spread(found)[space.cell_nodes[:, -1], 0]
    pinning = model.substrate._pinning(model.amplitudes[0]) if model.substrate else 0.0
    rate = float((2 * stiffness / system.friction[: system.parts : 2]).max()) * d * d - pinning
    growth = time * (rate + (system.unrest * d if isinstance(system, FlowSystem) else 0))
    wavenumber = WAVENUMBER * np.sqrt(d)
    return wavenumber * (growth > BUILT), wavenumber * (growth > KEPT)
