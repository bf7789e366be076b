"""The force on dislocations in 2D, as the flux of Eshelby's tensor through circles around each.

In linear elasticity that is Peach and Koehler's fᵢ = εᵢⱼ σⱼₖ bₖ. A mean of σ around the core won't serve
here: the dislocation's own stress has an even, nonlinear part, which would show a force on an edge at rest.
"""

import numpy as np
from numpy.typing import NDArray

from apfc_fem.analysis.cores import Cores
from apfc_fem.analysis.elastic import energy_density, sound
from apfc_fem.analysis.motion import circle
from apfc_fem.analysis.recovery import gradient
from apfc_fem.analysis.state import State

# The radius of the largest circle in core lengths, if no other dislocation is within twice that.
REACH = 10.0
# The circles as shares of the largest. The flux is averaged over those from OUTER on.
CIRCLES, OUTER, POINTS = np.arange(1, 9) / 8, 3, 48
# The most by which the eigenstrain at a core may differ from its mean over two opposite points.
UNEVEN = 1e-4


def eshelby_tensor(state: State) -> NDArray:
    """Pᵢⱼ = f δᵢⱼ − 2A Σₘ Γₘ Re[ρₘ* Qⱼ∂ᵢηₘ − (Qⱼρₘ)* ∂ᵢηₘ] on the nodes, with Q = ∇ + iqₘ. Collective."""
    model, space = state.model, state.space
    total = energy_density(state)[:, None, None] * np.eye(model.dimension)
    for m, q in enumerate(state.vectors):
        rho = state.rho[:, m]
        first = gradient(space, np.column_stack([state.eta[:, m], rho]))
        slope, Q_rho = first[..., 0], first[..., 1] + 1j * q * rho[:, None]
        Q_slope = gradient(space, slope).mT + 1j * q * slope[:, :, None]
        term = rho.conj()[:, None, None] * Q_slope - slope[:, :, None] * Q_rho[:, None].conj()
        total -= 2 * model.A * model.Gamma[m] * term.real
    return total


def forces(state: State, cores: Cores) -> NDArray:
    """NaN where a circle leaves the crystal, or where the force on an inclusion would be taken in."""
    count, torus, normals = len(cores.positions), state.torus, circle(POINTS)
    neighbour = torus.tree(cores.positions).query(torus.placed(cores.positions), k=[2])[0]
    room = np.minimum(neighbour, torus.periods[torus.box.axes].min(initial=np.inf)) / 2
    radii = np.minimum(REACH * state.model._core_length, room) * CIRCLES
    points = cores.positions[:, None, None] + radii[..., None, None] * normals
    outer = points[:, OUTER:].reshape(-1, 2)
    tensor = state.interpolate(eshelby_tensor(state), outer).reshape(count, -1, POINTS, 2, 2)
    flux = 2 * np.pi / POINTS * np.einsum("dc,dcpij,pj->dci", radii[:, OUTER:], tensor, normals)
    known = sound(state.model, state.interpolate(np.abs(state.eta), outer)).reshape(count, -1).all(axis=1)
    if state.eigenstrain is not None:
        around = state.interpolate(state.eigenstrain, points.reshape(-1, 2)).reshape(
            count, -1, 2, POINTS // 2
        )
        middle = state.interpolate(state.eigenstrain, cores.positions).reshape(count, 1, 1)
        known &= (np.abs(around.mean(axis=2) - middle) <= UNEVEN).all(axis=(1, 2))
    return np.where(known[:, None], flux.mean(axis=1), np.nan)
