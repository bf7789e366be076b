"""Ripples grow on a compressed film, at the rate that the dispersion relation gives.

Run as ``mpirun -n 2 python demos/strained_film.py``, and look into ``out/ripples``.
"""

from dataclasses import replace

import numpy as np
from matplotlib.figure import Figure

import apfc_fem as apfc

MELTING = apfc.Model("triangular", A=0.98, B=2 / 45, C=-0.5, D=1 / 3)


def rippled(model, ripples, k, height):
    """One wavelength of the flat front, moved up and down by ``height``, on a deep crystal."""
    return apfc.Simulation(
        replace(model, B=model.B + ripples.shift),
        apfc.Box(
            (0, -6 / k), (2 * np.pi / k, 100), ["periodic", ["fixed", "no-flux"]], strain=ripples.strain
        ),
        lambda x: ripples.profile(x[1] - height * np.cos(k * x[0])),
    )


def height(sim, k):
    """That of the ripple, from the amount of crystal in each column."""
    x = np.array(np.meshgrid(np.arange(32) * np.pi / (16 * k), np.arange(-99.5, 100), indexing="ij"))
    Phi = sim.sample(x, "Phi")
    return 2 * (Phi.sum(axis=1) / Phi[:, 0].mean() * np.cos(k * x[0, :, 0])).mean()


def main(strain=-0.02, span=2.0, folder="out/ripples"):
    """It runs for ``span`` times 1/ω."""
    ripples = apfc.Ripples(MELTING, strain)
    k = ripples.critical / 2
    sim, rate, heights = rippled(MELTING, ripples, k, 2), ripples.rate(k), {}
    measure = apfc.Observer(lambda sim: heights.update({sim.time: height(sim, k)}), 0.25 / rate)
    sim.run(span / rate, [measure, apfc.XDMFOutput(folder, span / rate, ["stress"], True), apfc.Progress()])
    sim.plot("stress_xx", f"{folder}/film.png")

    if sim.comm.rank == 0:
        figure, ks = (
            Figure(figsize=(10, 4), layout="constrained"),
            np.linspace(0, 1.15, 24) * ripples.critical,
        )
        left, right = figure.subplots(1, 2)
        left.plot(ks, ripples.rate(ks), "-", k, rate, "o")
        left.axhline(0, color="black", linewidth=0.5)
        left.set(xlabel="k", ylabel="rate ω", title=f"strain {strain:g}")
        times = np.array([*heights])
        right.semilogy(times, [*heights.values()], "o", label="simulation")
        right.semilogy(times, heights[times[-1]] * np.exp(rate * (times - times[-1])), label="exp(ωt)")
        right.set(xlabel="time", ylabel="height of the ripple")
        right.locator_params(axis="x", nbins=5)
        right.legend()
        figure.savefig(f"{folder}/dispersion.png", dpi=100)
    return heights, rate


if __name__ == "__main__":
    main()
