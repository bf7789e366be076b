"""As its coupling grows, a √3×√3 film goes from a Moiré pattern through stripes to the commensurate state.

A periodic box can't change its number of walls. So each pattern is relaxed in its own cell, at the
period that suits it best, and the lowest in energy is drawn with a colour for each sublattice.
Run as ``python demos/film_patterns.py``, and look at ``out/film/patterns.png``.
"""

from pathlib import Path

import numpy as np
from matplotlib import colormaps
from matplotlib.figure import Figure
from scipy.optimize import minimize_scalar

import apfc_fem as apfc

MISFIT, SPACING = 0.02, 4 * np.pi / np.sqrt(3)
# Along which axes each pattern slips against the substrate.
PATTERNS = {"Moiré": (1, 1), "stripes": (0, 1), "commensurate": (0, 0)}


def film(V0):
    substrate = apfc.Substrate(V0, MISFIT, order=(1, 1))
    return apfc.Model("triangular", A=0.98, B=0.02, C=-0.5, D=1 / 3, substrate=substrate)


def relaxed(model, slips, period):
    """The film gains one lattice spacing in each ``period``. Returns the energy density too."""
    sides = np.where(slips, [period, np.sqrt(3) * period], 20)
    shifts = model.G * slips * SPACING / period
    slipped = apfc.Crystal(lambda x, eta: eta * np.exp(1j * shifts @ x))
    # Only the end counts, so the steps may be rough. A displacement crosses the cell in far less time.
    rough = apfc.TimeOptions(tolerance=0.3)
    sim = apfc.Simulation(model, apfc.Box((0, 0), sides, "periodic"), slipped, time=rough)
    sim.run(period**2 / 20)
    return sim.energy() / sides.prod(), sim


def best(model, slips):
    found = []

    def energy(relief):
        found.append(relaxed(model, slips, SPACING / (relief * MISFIT)))
        return found[-1][0]

    if any(slips):
        minimize_scalar(energy, bounds=(0.3, 1.4), method="bounded", options={"xatol": 0.1})
    else:
        energy(1)
    return min(found, key=lambda pair: pair[0])


def main(shares=(0.03, 0.12, 0.3, 0.6, 0.9, 1.1), folder="out/film"):
    """``shares`` are couplings, in units of that at which the sine-Gordon model locks in."""
    lock_in, left, states, lowest = film(1e-4).lock_in, list(PATTERNS), [], []
    for share in shares:
        states.append({name: best(film(share * lock_in), PATTERNS[name]) for name in left})
        lowest.append(min(left, key=lambda name: states[-1][name][0]))
        left = left[left.index(lowest[-1]) :]  # a pattern that has lost doesn't come back
        print(f"V0 = {share * lock_in:.3g}: {lowest[-1]}", flush=True)

    figure = Figure(figsize=(12, 6), layout="constrained")
    above, below = figure.subfigures(2, height_ratios=[1, 2])
    x = np.mgrid[:900:400j, :900:400j]
    for axes, share, row, name in zip(
        above.subplots(1, len(shares), squeeze=False)[0], shares, states, lowest, strict=True
    ):
        colors = colormaps["tab10"].with_extremes(bad="white")
        axes.imshow(row[name][1].sample(x, "sublattice").T, colors, vmin=0.5, vmax=10.5, origin="lower")
        axes.set(title=f"{share:g}: {name}", xticks=[], yticks=[])
    axes = below.subplots()
    for name in PATTERNS:
        excess = [row[name][0] - row["commensurate"][0] for row in states if name in row]
        axes.plot(shares[: len(excess)], excess, "o-", label=name)
    axes.axvline(1, color="black", linestyle="--", label=f"sine-Gordon lock-in, V₀ = {lock_in:.3g}")
    axes.set(xlabel="V₀ over the sine-Gordon value", ylabel="energy density, less the commensurate one")
    axes.legend()
    Path(folder).mkdir(parents=True, exist_ok=True)
    figure.savefig(f"{folder}/patterns.png", dpi=100)
    return lowest


if __name__ == "__main__":
    main()
