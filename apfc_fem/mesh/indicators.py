"""What the size criterion reads off a state: |∇Φ| and the largest |∇θₘ| in each cell."""

import numpy as np
from numpy.typing import NDArray

from apfc_fem.mesh.resolution import Resolution
from apfc_fem.mesh.space import Space


def indicators(space: Space, eta: NDArray, resolution: Resolution) -> tuple[NDArray, NDArray]:
    """``eta`` holds the complex amplitudes on the owned nodes. Collective.

    Φ is interpolated from its nodal values. Taken from the interpolated amplitudes, it would ripple
    within each cell of a turned crystal, and the ripple would pass for a defect.
    """
    dim, count = space.dimension, eta.shape[1]
    parts = space.halo.spread(eta.view(float))
    center = np.full((1, dim), 1 / (dim + 1))
    # Halfway from the centre to each corner. At the corners themselves a P2 gradient overshoots.
    samples = (np.vstack([np.zeros(dim), np.eye(dim)]) + center) / 2
    Phi = 2 * np.einsum("nf,nf->n", parts, parts)
    slopes = Phi[space.cell_nodes] @ space.basis(samples, 1)[1:].reshape(dim * (dim + 1), -1).T
    gradients = space.reference_maps @ slopes.reshape(-1, dim, dim + 1)
    steepness = np.sqrt(np.einsum("cds,cds->cs", gradients, gradients).max(axis=1))

    at_center = space.basis(center, 1)[:, 0] @ parts[space.cell_nodes]
    value = np.ascontiguousarray(at_center[:, 0]).view(complex).reshape(-1, count)
    gradient = (space.reference_maps @ at_center[:, 1:]).view(complex).reshape(-1, dim, count)
    return steepness, resolution.wavenumber(value, gradient)
