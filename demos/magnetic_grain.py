"""A magnetic field makes a turned grain grow or shrink, after Backofen, Salvalaglio and Voigt.

The magnetisation m is a term of this file's own. Its coupling −α|m·∇n|² to the density waves is
−α Σₘ |m·(∇ + iGₘ)ηₘ|², which is −α Σₘ (m·Gₘ)²|ηₘ|² in a crystal that isn't turned.

Run as ``python demos/magnetic_grain.py``, and look at ``out/magnetic/grows.png`` and ``shrinks.png``.
"""

import numpy as np

import apfc_fem as apfc

ANGLE = 20  # of the grain
# In a square crystal the energy goes as cos 4θ, so these directions of the field tell the two most apart.
FIELDS = {"grows": ANGLE / 2 - 22.5, "shrinks": ANGLE / 2 + 22.5}


class Magnetism(apfc.Term):
    """A Landau energy, exchange, the applied field h, and the coupling."""

    def __init__(self, degrees, strength=0.05, landau=0.05, exchange=1.0, alpha=0.03):
        direction = np.array([np.cos(np.radians(degrees)), np.sin(np.radians(degrees))])
        self.h, self.landau, self.exchange, self.alpha = strength * direction, landau, exchange, alpha
        self.fields = [apfc.Field("m", 1.35 * direction)]  # about where it comes to rest

    def energy(self, u):
        m, square = u.m, u.m @ u.m
        waves = u.grad(u.eta) + 1j * u.G * u.eta[:, None]  # (∇ + iGₘ)ηₘ, a row for each amplitude
        return (
            self.landau * (square**2 / 4 - square / 2)
            + self.exchange / 2 * (u.grad(m) ** 2).sum()
            - self.h @ m
            - self.alpha * (abs(waves @ m) ** 2).sum()
        )


def model(degrees):
    return apfc.Model("square", A=0.98, B=0.02, C=-0.5, D=1 / 3, terms=[Magnetism(degrees)])


def main(name="grows", radius=70, until=3000.0, folder="out/magnetic"):
    half = 2 * radius
    sim = apfc.Simulation(
        model=model(FIELDS[name]),
        domain=apfc.Box((-half, -half), (half, half), "periodic"),
        initial=apfc.Crystal(apfc.Grain((0, 0), radius, ANGLE)),
    )
    sim.run(until, [apfc.XDMFOutput(f"{folder}/{name}", until / 3, overwrite=True), apfc.Progress()])
    sim.plot("orientation", f"{folder}/{name}.png", limits=(-ANGLE, ANGLE))
    return sim


if __name__ == "__main__":
    for name in FIELDS:
        main(name)
