"""Strain, rotation and stress. Tensors have their two indices last."""

import numpy as np
from numpy.typing import NDArray
from scipy.spatial.transform import Rotation

from apfc_fem.analysis.fields.recovery import gradient, phase_gradient, portions, wave_gradient
from apfc_fem.analysis.state import State
from apfc_fem.models.amplitude import AmplitudeModel

# Amplitudes below this share of the crystal's belong to the liquid or to a core.
SOUND = 0.5


def spans(model: AmplitudeModel) -> bool:
    """Whether the phases fix every component of a displacement, as those of stripes don't."""
    return bool(np.linalg.matrix_rank(model.G.T * model.amplitudes, rtol=1e-6) == model.dimension)


def sound(model: AmplitudeModel, moduli: NDArray, share: float = SOUND) -> NDArray:
    """Whether each row fixes every direction of u, with this share of the amplitudes of some solid."""
    found = np.zeros(len(moduli), dtype=bool)
    for amplitudes, members in zip(model._solids.values(), model._phases.values(), strict=True):
        excess, G = (np.nan_to_num(moduli) ** 2 - (share * amplitudes) ** 2)[:, members], model.G[members]
        found |= (excess > 0).all(axis=1)
        doubtful = ~found & (excess > 0).any(axis=1)
        found[doubtful] = np.linalg.eigvalsh(excess[doubtful, None] * G.T @ G)[:, 0] > 0
    return found


def phase_fit(model: AmplitudeModel, eta: NDArray, share: float = SOUND) -> NDArray:
    """For each row of ``eta``, the matrix that takes the M values Gₘ·v to v. NaN unless it is ``sound``.

    It is a fit by least squares, in which a faint amplitude counts little.
    """
    moduli = np.abs(eta)
    known, weighted = sound(model, moduli, share), moduli[:, None] ** 2 * model.G.T
    fit = np.full(weighted.shape, np.nan)
    fit[known] = np.linalg.solve(weighted[known] @ model.G, weighted[known])
    return fit


def displacement_gradient(state: State, rough: bool = False) -> NDArray:
    """∂uᵢ/∂xⱼ on the nodes, from ηₘ = φₘ exp(−iGₘ·u). Collective.

    It reaches a little into the liquid, so that it can be interpolated wherever the crystal is sound.
    """
    fit = phase_fit(state.model, state.eta, SOUND / 10)
    return np.eye(len(state.reference)) - state.reference - fit @ phase_gradient(state, rough).mT


def stress(state: State) -> NDArray:
    """σᵢⱼ = 2A Σₘ Γₘ Re[(Qᵢρₘ)(Qⱼηₘ)* − ρₘ(QᵢQⱼηₘ)*] − Σ κ ∂ᵢc ∂ⱼc on the nodes. Collective.

    Here Q = ∇ + iqₘ, and the last sum is the ``capillarity``.
    """
    total = -capillarity(state)
    for which in portions(state):
        Q_eta, Q_rho, QQ_eta = derivatives(state, which)
        even, rho = (QQ_eta + QQ_eta.swapaxes(1, 2)) / 2, state.rho[:, None, None, which]
        term = Q_rho[:, :, None] * Q_eta[:, None].conj() - rho * even.conj()
        total += 2 * term.real @ state.model._stiffness[which]
    return total


def derivatives(state: State, which: slice) -> tuple[NDArray, NDArray, NDArray]:
    """Qᵢηₘ, Qᵢρₘ and QᵢQⱼηₘ of these amplitudes, whose axis is the last. Collective."""
    first = wave_gradient(state, np.stack([state.eta[:, which], state.rho[:, which]], axis=1), which)
    return first[:, :, 0], first[:, :, 1], wave_gradient(state, first[:, :, 0], which)


def conserved_gradient(state: State) -> NDArray:
    """Indexed [node, axis, field]. Collective."""
    if not state.model._conserved:
        return np.empty((state.space.owned, state.space.dimension, 0))
    return gradient(state.space, state.conserved)


def capillarity(state: State) -> NDArray:
    """Σ κ ∂ᵢc ∂ⱼc over the conserved fields, plus β ∂ᵢΦ ∂ⱼΦ/2, on the nodes. Collective."""
    slopes, stiffness = conserved_gradient(state), [field.stiffness for field in state.model._conserved]
    total = np.einsum("nif,njf,f->nij", slopes, slopes, stiffness)
    if beta := state.model.beta:
        order = gradient(state.space, 2 * (np.abs(state.eta) ** 2).sum(axis=1, keepdims=True))
        total += beta / 2 * order @ order.mT
    return total


def energy_density(state: State) -> NDArray:
    """The integrand of F on the nodes. Collective."""
    local = state.model._relaxed([*state.eta.view(float).T, *state.conserved.T])
    rho = state.rho
    if state.model.phase_field:  # its fields have only the real part
        rho = rho + 2j * np.einsum("nim,mi->nm", gradient(state.space, state.eta.real), state.vectors)
    return local + np.abs(rho) ** 2 @ state.model._stiffness + np.einsum("nii->n", capillarity(state)) / 2


def symmetric(tensor: NDArray) -> NDArray:
    return (tensor + tensor.mT) / 2


def nonlinear_strain(grad: NDArray) -> NDArray:
    """Uᵢⱼ = (uᵢⱼ + uⱼᵢ − uᵢₖuⱼₖ)/2, which no rotation changes."""
    return symmetric(grad) - grad @ grad.mT / 2


def rotation(grad: NDArray) -> NDArray:
    """Half the curl of u, which is anticlockwise: a number in 2D, and a vector in 3D."""
    skew = (grad - grad.mT) / 2
    return skew[:, 1, 0] if grad.shape[1] == 2 else skew[:, [2, 0, 1], [1, 2, 0]]


def orientation(grad: NDArray) -> NDArray:
    """The rotation of the polar decomposition in degrees: its angle, in 3D times its axis."""
    turn = np.eye(grad.shape[1]) - grad.mT  # takes Gₘ to the local wave vector
    if grad.shape[1] == 2:
        return np.degrees(np.arctan2(turn[:, 1, 0] - turn[:, 0, 1], turn[:, 0, 0] + turn[:, 1, 1]))
    found, known = np.full(grad.shape[:2], np.nan), np.isfinite(turn).all(axis=(1, 2))
    known[known] = np.linalg.det(turn[known]) > 0
    if known.any():
        left, _, right = np.linalg.svd(turn[known])
        found[known] = Rotation.from_matrix(left @ right).as_rotvec(degrees=True)
    return found


def von_mises(sigma: NDArray) -> NDArray:
    """Of the symmetric part. In 2D the stress out of the plane is taken as 0."""
    squares, trace = (symmetric(sigma) ** 2).sum(axis=(1, 2)), np.trace(sigma, axis1=1, axis2=2)
    return np.sqrt(np.maximum(1.5 * squares - 0.5 * trace**2, 0))
