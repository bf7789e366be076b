"""The set-up of the run in tests/data/format2/own-parts, with its term and dynamics. It never changes."""

import numpy as np

import apfc_fem as apfc


class Solute(apfc.Term):
    fields = (apfc.Field("c", 0.1, conserved=True), apfc.Field("m", (0.5, 0.2)))

    def detuning(self, u, m):
        return -0.02 * u.c

    def energy(self, u):
        local = np.cosh(u.c) - 1 + 0.05 * (u.m @ u.m) + 0.01 * np.sin(u.x[0] * np.pi / 8) * u.c * u.Phi
        return local + (u.grad(u.c) ** 2).sum() + (1 + u.Phi) * (u.grad(u.m) ** 2).sum()


class Slower(apfc.Dynamics):
    def mobilities(self, G):
        return 0.5

    def sources(self, u):
        return {"m": [0.01 * np.cos(u.t), 0]}


def simulation(**options):
    model = apfc.Model("triangular", A=0.98, B=0.02, C=-0.5, D=1 / 3, terms=[Solute()], dynamics=Slower())
    return apfc.Simulation(model, apfc.Box((0, 0), (16, 8), "periodic"), apfc.Crystal(), **options)
