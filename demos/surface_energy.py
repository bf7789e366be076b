"""The energy of the crystal's surface against its orientation, in the phase-field limits and in full.

Run as ``python demos/surface_energy.py``, and look at ``out/surface/anisotropy.png``.
"""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from mpi4py import MPI

import apfc_fem as apfc

LIMITS = {"one real amplitude": "single", "separate real amplitudes": "separate", "complex amplitudes": None}


def main(count=25, folder="out/surface"):
    angles, energies = np.linspace(0, 120, count), {}
    normals = np.transpose([np.cos(np.radians(angles)), np.sin(np.radians(angles))])
    for name, limit in LIMITS.items():
        model = apfc.Model("triangular", A=0.98, B=2 / 45, C=-0.5, D=1 / 3, phase_field=limit)
        energies[name] = np.array([apfc.interface_energy(model, normal) for normal in normals])
    if MPI.COMM_WORLD.rank == 0:
        figure = Figure(figsize=(7, 4), layout="constrained")
        axes = figure.subplots()
        for name, gamma in energies.items():
            axes.plot(angles, 1000 * gamma, ".-", label=name)
        axes.set(xlabel="angle of the normal from x, in degrees", ylabel="1000 γ", xticks=range(0, 121, 30))
        axes.legend()
        Path(folder).mkdir(parents=True, exist_ok=True)
        figure.savefig(f"{folder}/anisotropy.png", dpi=100)
    return energies


if __name__ == "__main__":
    main()
