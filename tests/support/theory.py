"""Independent methods. They take a model's vectors and coefficients, and none of its code."""

from itertools import combinations, product

import numpy as np
from scipy import fft


def cell_waves(G):
    """exp(iGₘ·r) on a grid over one unit cell, on which the mean of n⁴ is exact."""
    for basis in map(np.array, combinations(G, G.shape[1])):
        if abs(np.linalg.det(basis)) > 1e-6:
            index = G @ np.linalg.inv(basis)
            if np.allclose(index, np.rint(index)):
                counts = 4 * np.abs(np.rint(index)).max(axis=0).astype(int) + 1
                grid = np.array(list(product(*map(range, counts)))) / counts
                return np.exp(2j * np.pi * np.rint(index) @ grid.T)
    raise ValueError("no primitive basis among the vectors")


def cell_average(model, eta):
    """The local energy f and ∂f/∂ηₘ*, from the density itself. The first axis of ``eta`` is m."""
    waves = cell_waves(model.G)
    n = 2 * np.tensordot(waves, eta, (0, 0)).real
    f = (n * n * (model.B / 2 + n * (model.C / 3 + n * model.D / 4))).mean(axis=0)
    return f, np.tensordot(waves.conj(), n * (model.B + n * (model.C + n * model.D)), 1) / len(n)


def grid(half, count, dimension=2):
    return np.stack(
        np.meshgrid(*[np.linspace(-half, half, count, endpoint=False)] * dimension, indexing="ij")
    )


def gradient_symbol(model, half, count):
    """AΓₘ𝒢ₘ² in Fourier space, on a periodic cube."""
    k = np.stack(
        np.meshgrid(*[2 * np.pi * fft.fftfreq(count, 2 * half / count)] * model.dimension, indexing="ij")
    )
    return (model.A * model.Gamma * ((k**2).sum(axis=0) + 2 * np.tensordot(model.G, k, 1)).T ** 2).T


def fourier_energies(model, half, eta, times, dt):
    """F at ``times`` for the amplitudes ``eta`` on ``grid``, by second-order exponential steps."""
    axes = tuple(range(1, eta.ndim))
    symbol = gradient_symbol(model, half, eta.shape[1])
    g = (model.G**2).sum(axis=1).reshape(-1, *[1] * len(axes))
    z = np.minimum(-g * symbol * dt, -1e-5)
    first, second = dt * np.expm1(z) / z, dt * (np.expm1(z) - z) / z**2
    decay = np.exp(-g * symbol * dt)

    def force(spectrum):
        return -g * fft.fftn(cell_average(model, fft.ifftn(spectrum, axes=axes))[1], axes=axes)

    spectrum, energies = fft.fftn(eta, axes=axes), []
    for span in np.diff([0, *times]):
        for _ in range(round(span / dt)):
            old = force(spectrum)
            guess = decay * spectrum + first * old
            spectrum = guess + second * (force(guess) - old)
        local = cell_average(model, fft.ifftn(spectrum, axes=axes))[0].mean()
        energies.append(
            (2 * half) ** len(axes) * (local + (symbol * abs(spectrum) ** 2).sum() / eta[0].size ** 2)
        )
    return np.array(energies)


def fitted_order(sizes, errors):
    return np.polyfit(np.log(sizes), np.log(errors), 1)[0]


def windings(field, center, radius, plane=None):
    """How often each phase of ``field`` turns around a circle in the ``plane``, given as two rows."""
    angles = np.linspace(0, 2 * np.pi, 201)
    plane = np.eye(len(center))[:2] if plane is None else np.array(plane)
    eta = field(np.array(center)[:, None] + radius * plane.T @ [np.cos(angles), np.sin(angles)])
    return np.angle(eta[:, 1:] / eta[:, :-1]).sum(axis=1) / (2 * np.pi)


def displacement_gradient(G, field, point, step=0.01):
    """∂uᵢ/∂xⱼ, from ηₘ = φₘ exp(−iGₘ·u)."""
    point, steps = np.array(point, dtype=float)[:, None], step * np.eye(len(point))
    return -np.linalg.lstsq(G, np.angle(field(point + steps) / field(point - steps)) / (2 * step))[0]


def turn(G, field, point, axis=2, step=0.01):
    """The angle in degrees by which the crystal at ``point`` is turned about a coordinate axis."""
    gradient, i, j = displacement_gradient(G, field, point, step), (axis + 1) % 3, (axis + 2) % 3
    return np.degrees(np.arcsin((gradient[j, i] - gradient[i, j]) / 2))
