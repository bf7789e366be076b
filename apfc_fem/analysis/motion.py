"""The velocity of dislocations in 2D."""

import numpy as np
from numpy.typing import NDArray

from apfc_fem.analysis.circle import circle
from apfc_fem.analysis.cores import Cores
from apfc_fem.analysis.recovery import gradient
from apfc_fem.analysis.state import State

# J and D are each summed over a disc of this radius in core lengths, which leaves their ratio as it is
# for a core that keeps its shape. At a single point it would ripple as the core crosses the cells.
DISC = 2.0


def velocities(state: State, cores: Cores) -> NDArray:
    """The mean of Jₘ/Dₘ over the zeros of each core, with D = Im(∂ₓη* ∂ᵧη) and Jᵢ = εᵢⱼ Im(∂ₜη ∂ⱼη*)."""
    if state.rate is None:
        return np.full(cores.positions.shape, np.nan)
    zeros, (chosen, place) = cores.zeros, np.unique(cores.zeros.amplitude, return_inverse=True)
    slopes = gradient(state.space, state.eta[:, chosen])
    disc = DISC * state.model._core_length * np.vstack([k / 3 * circle(6 * k) for k in (1, 2, 3)])
    found = state.interpolate(
        np.hstack([state.rate[:, None, chosen], slopes]), (zeros.ends[:, :1] + disc).reshape(-1, 2)
    )
    own = found[np.arange(len(found)), :, np.repeat(place, len(disc))]
    rate, along_x, along_y = np.nan_to_num(own).T.reshape(3, -1, len(disc))
    current = np.array([rate * along_y.conj(), -rate * along_x.conj()]).imag.sum(axis=2)
    total = np.zeros(cores.positions.shape)
    np.add.at(total, cores.owner, (current / (along_x.conj() * along_y).imag.sum(axis=1)).T)
    return total / np.bincount(cores.owner)[:, None]
