"""Terms that a user might write."""

import numpy as np

import apfc_fem as apfc


class Solute(apfc.Term):
    """The built-in alloy, under another name."""

    def __init__(self, w=0.1, u=1.0, K=1.0, Y=0.0, alpha=0.1, psi=0.0):
        self.numbers, self.fields = (w, u, K, Y, alpha), [apfc.Field("c", psi, conserved=True)]

    def detuning(self, u, m):
        return -2 * self.numbers[-1] * u.c

    def energy(self, u):
        w, quartic, K, Y, alpha = self.numbers
        mixing = (w + Y * u.Phi) * u.c**2 / 2 + quartic * u.c**4 / 4 + K / 2 * (u.grad(u.c) ** 2).sum()
        return mixing - 0.98 * (2 * alpha * u.c) ** 2 * u.Phi / 2


class AllenCahn(apfc.Term):
    """κ|∇s|²/2 + depth (s² − 1)²/4 − h s + coupling s²Φ."""

    def __init__(self, kappa=4.0, depth=0.1, h=0.0, coupling=0.0, value=1.0, mobility=1.0):
        self.numbers, self.fields = (kappa, depth, h, coupling), [apfc.Field("s", value, mobility=mobility)]

    def energy(self, u):
        (kappa, depth, h, coupling), s = self.numbers, u.s
        return (
            kappa / 2 * (u.grad(s) ** 2).sum() + depth * (s**2 - 1) ** 2 / 4 - h * s + coupling * s**2 * u.Phi
        )


class Everything(apfc.Term):
    """Each kind of field and of dependence at once."""

    fields = (apfc.Field("m", (0.3, 0.2, 0.1), mobility=0.5), apfc.Field("c", 0.1, conserved=True))

    def energy(self, u):
        m, c, eta = u.m, u.c, u.eta
        local = np.cosh(c) + 0.1 * (m @ m) * np.sqrt(1 + u.Phi) + 0.02 * m[2] * np.tanh(eta.prod().real)
        varying = 0.01 * np.sin(u.x[0] / 20 + u.t / 50) * c * u.Phi
        gradients = (1 + c**2) * (u.grad(m) ** 2).sum() + (u.grad(c) ** 2).sum()
        waves = 0.01 * abs((u.grad(eta[0]) + 1j * u.G[0] * eta[0])[:2] @ m[:2]) ** 2
        return local + varying + gradients + waves + 1e-3 * np.cos(u.x[1] / 20) * u.grad(c)[1]


class Drift(apfc.Dynamics):
    """The crystal is carried along x at this speed."""

    def __init__(self, speed):
        self.speed = speed

    def sources(self, u):
        return {"eta": -self.speed * (u.grad(u.eta)[:, 0] + 1j * u.G[:, 0] * u.eta)}
