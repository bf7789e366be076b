"""The energy of a tilt boundary against its angle, with and without the β term.

Run as ``mpirun -n 2 python demos/read_shockley.py``, and look at ``out/boundaries/read-shockley.png``.
"""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from mpi4py import MPI

import apfc_fem as apfc


def crystal(beta):
    return apfc.Model("triangular", A=0.98, B=0.02, C=-0.5, D=1 / 3, beta=beta)


def main(angles=(0.5, 1, 2, 4, 6, 8, 12), betas=(0, 1, 10), folder="out/boundaries"):
    energies = {beta: [apfc.boundary_energy(crystal(beta), angle) for angle in angles] for beta in betas}
    if MPI.COMM_WORLD.rank == 0:
        # Elasticity gives E₀ = Y₂b/8π. The constant is the core's, and is taken from the smallest angle.
        E0 = 8 * 0.98 * crystal(0).amplitudes[0] ** 2 * 7.2552 / (8 * np.pi)
        figure, degrees = Figure(figsize=(10, 4), layout="constrained"), np.geomspace(0.1, angles[-1], 100)
        left, right = figure.subplots(1, 2)
        for beta, gamma in energies.items():
            per_angle = gamma / np.radians(angles)
            curve = per_angle[0] - E0 * np.log(degrees / angles[0])
            (points,) = left.plot(angles, gamma, "o", label=f"β = {beta}")
            left.plot(degrees, np.radians(degrees) * curve, color=points.get_color(), linewidth=1)
            right.semilogx(angles, per_angle, "o", degrees, curve, "-", color=points.get_color(), linewidth=1)
        left.set(xlabel="angle θ in degrees", ylabel="γ", xlim=(0, None), ylim=(0, None))
        right.set(xlabel="angle θ in degrees", ylabel="γ/θ, with θ in radians", xlim=(0.8 * angles[0], None))
        left.legend(title="measured; lines are Read–Shockley")
        Path(folder).mkdir(parents=True, exist_ok=True)
        figure.savefig(f"{folder}/read-shockley.png", dpi=100)
    return energies


if __name__ == "__main__":
    main()
