"""A plane wave of displacement in the triangular crystal."""

import numpy as np

import apfc_fem as apfc

K = 0.05
X = np.array([np.arange(32) * 2 * np.pi / (32 * K), np.full(32, 3.0)])
STRIP = apfc.Box((0, 0), (2 * np.pi / K, 12), "periodic")


def wave(model, direction, size=0.02):
    """u = ``size`` cos(kx) along ``direction``."""
    shifts = size * model.G[:, direction, None]
    return apfc.Crystal(lambda x: model.amplitudes[:, None] * np.exp(-1j * shifts * np.cos(K * x[0])))


def size_of(sim, direction):
    u = -np.linalg.lstsq(sim.model.G, np.angle(sim.sample(X)))[0]
    return 2 * (u[direction] * np.cos(K * X[0])).mean()
