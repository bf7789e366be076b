"""One dislocation dipole closes under each kind of dynamics.

Run as ``mpirun -n 2 python demos/dipole_dynamics.py``, and look at ``out/dipole/separation.png``.
"""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from mpi4py import MPI

import apfc_fem as apfc

# All have the same energy. At n0 = 0 the cores would melt, once the density is free to leave them.
DENSITY = apfc.Density(n0=0.04, kappa=0.98, mobility=0.1)
DYNAMICS = {
    "plain": {},
    "phase relaxation": {"equilibrium": "phase-relaxation"},
    "smooth distortion": {"equilibrium": "smooth-distortion"},
    "hydrodynamic": {"hydrodynamics": apfc.Hydrodynamics()},
}


def separations(dynamics, gap, side, density=DENSITY, **options):
    """Rows of the time and the separation, until the dislocations are gone."""
    sim = apfc.Simulation(
        model=apfc.Model("triangular", A=0.98, B=0.02, C=-0.5, D=1 / 3, density=density, **dynamics),
        domain=apfc.Box((-side / 2, -side / 2), (side / 2, side / 2), "periodic"),
        initial=apfc.Crystal(apfc.Dipole((0, 0), (gap, 0), burgers=(7.255, 0))),
        **options,
    )
    rows = []
    while found := sim.dislocations():
        rows.append((sim.time, np.ptp([each.position[0] for each in found])))
        sim.step()
    return np.array([*rows, (sim.time, 0)])


def main(gap=120, side=600, folder="out/dipole"):
    paths = {name: separations(dynamics, gap, side) for name, dynamics in DYNAMICS.items()}
    if MPI.COMM_WORLD.rank == 0:
        figure = Figure(figsize=(7, 4), layout="constrained")
        axes = figure.subplots()
        for (name, path), style in zip(paths.items(), ("-", "-", "--", "-"), strict=True):
            axes.plot(*path.T, style, label=f"{name}: gone at t = {path[-1, 0]:.0f}")
        axes.set(xlabel="time", ylabel="separation", xscale="log", xlim=(10, None), ylim=(0, None))
        axes.legend()
        Path(folder).mkdir(parents=True, exist_ok=True)
        figure.savefig(f"{folder}/separation.png", dpi=100)
    return paths


if __name__ == "__main__":
    main()
