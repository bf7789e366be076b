"""A drive too weak to move a flat front still spreads its terraces, and a stronger one moves it in jerks.

Run as ``mpirun -n 2 python demos/pinned_front.py``, and look into ``out/front``.
"""

import numpy as np
from matplotlib.figure import Figure

import apfc_fem as apfc


def flat(drive, until):
    """Rows of the time and the height."""
    sim = apfc.Simulation(apfc.FrontEquation(drive=drive), apfc.Box((0, 0), (2, 2)), apfc.Surface())
    rows = []
    sim.run(until, [lambda sim: rows.append((sim.time, sim.mean("height")))])
    return np.array(rows)


def main(side=80, until=12, folder="out/front"):
    rough = apfc.Surface(apfc.Fluctuations(amplitude=1, length=5, seed=4), height=1.3)
    sim = apfc.Simulation(apfc.FrontEquation(drive=0.5), apfc.Box((0, 0), (side, side), "periodic"), rough)
    sim.run(until, [apfc.XDMFOutput(folder, until / 5, overwrite=True), apfc.Progress()])
    sim.plot("height", f"{folder}/terraces.png")

    paths = {drive: flat(drive, 30) for drive in (0.9, 1.1, 1.5, 2)}
    if sim.comm.rank == 0:
        figure = Figure(figsize=(7, 4), layout="constrained")
        axes = figure.subplots()
        for drive, path in paths.items():
            (line,) = axes.plot(*path.T, label=f"λ = {drive}")
            axes.plot([0, 30], [0, 30 * np.sqrt(max(drive**2 - 1, 0))], ":", color=line.get_color())
        axes.set(xlabel="time", ylabel="height of a flat front")
        axes.legend(title="dotted: the mean speed √(λ² − 1)")
        figure.savefig(f"{folder}/speeds.png", dpi=100)
    return sim


if __name__ == "__main__":
    main()
