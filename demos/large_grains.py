"""Six large grains of any orientation, on a mesh that is fine only along their boundaries.

Run as ``mpirun -n 2 python demos/large_grains.py``, and look at ``out/large_grains/orientation.png``.
"""

import numpy as np

import apfc_fem as apfc

# With symmetry reduction, a periodic box must hold whole cells of the lattice.
CELL = 4 * np.pi * np.array([3**-0.5, 1])


def main(side=1200.0, count=6, until=300.0, folder="out/large_grains"):
    sim = apfc.Simulation(
        model=apfc.Model("triangular", A=0.98, B=0.02, C=-0.5, D=1 / 3, symmetry_reduction=True),
        domain=apfc.Box((0, 0), CELL * np.rint(side / CELL), "periodic"),
        initial=apfc.Crystal(apfc.Polycrystal(count, seed=1, max_angle=30)),
        mesh=apfc.MeshOptions(basis="rotated"),
    )
    sim.run(until, [apfc.XDMFOutput(folder, until / 3, overwrite=True), apfc.Progress()])
    sim.plot("orientation", f"{folder}/orientation.png", mesh=True)
    return sim


if __name__ == "__main__":
    main()
