"""The hydrodynamic equations as the review's authors state them, by Fourier series and Runge–Kutta."""

import numpy as np
from scipy import fft
from scipy.integrate import solve_ivp

from support.theory import cell_waves


class FourierFlow:
    """On a periodic square. A state has the rows η₁, η₂, η₃, n₀, vx and vy."""

    def __init__(self, model, half, count):
        self.model, self.area = model, 4 * half**2
        self.k = np.array(np.meshgrid(*[2 * np.pi * fft.fftfreq(count, 2 * half / count)] * 2, indexing="ij"))

    def times(self, symbol, field):
        return fft.ifft2(symbol * fft.fft2(field))

    def grad(self, field):
        """The direction is the third index from the end."""
        return self.times(1j * self.k, field[..., None, :, :])

    def div(self, vectors):
        return self.times(1j * self.k, vectors).sum(axis=-3)

    def rates(self, state):
        """Of the state, and the one at which energy is lost."""
        model, it, eta, n0, v = self.model, self.model.hydrodynamics, state[:3], state[3].real, state[4:].real
        waves, k2, G = cell_waves(model.G), (self.k**2).sum(axis=0), model.G[..., None, None]
        n = n0 + 2 * np.tensordot(waves, eta, (0, 0)).real
        slope = n * (model.B + n * (model.C + n * model.D))
        g = model.A * self.times((k2 + 2 * (G * self.k).sum(axis=1)) ** 2, eta)
        g += np.tensordot(waves.conj(), slope, 1) / len(n)
        mu = slope.mean(axis=0) + self.times(model.A + model.density.kappa * k2, n0)
        mass, push, shear = it.mass + n0, self.grad(mu + (v**2).sum(axis=0) / 2).real, self.grad(v).real
        force = -2 * (eta.conj()[:, None] * (self.grad(g) + 1j * G * g[:, None])).real.sum(axis=0)
        viscous = it.shear_viscosity * self.div(shear)
        viscous += (it.bulk_viscosity - it.shear_viscosity) * self.grad(self.div(v))
        changes = (
            -self.div(eta[:, None] * v) - 1j * (G * v).sum(axis=1) * eta - it.mobility * g,
            [self.div(model.density.mobility * push - mass * v)],
            (force + viscous) / mass - self.grad(mu) - (v * shear).sum(axis=1),
        )
        loss = 2 * it.mobility * (abs(g) ** 2).sum(axis=0)
        loss += (model.density.mobility * push**2 - v * viscous.real).sum(axis=0)
        return np.concatenate(changes), self.area * loss.mean()

    def run(self, state, until):
        """The last state, and the energy that was lost."""

        def rates(_, flat):
            changes, loss = self.rates(flat[:-1].reshape(state.shape))
            return np.append(changes, loss)

        last = solve_ivp(rates, (0, until), np.append(state, 0j), rtol=1e-8, atol=1e-12).y[:, -1]
        return last[:-1].reshape(state.shape), last[-1].real
