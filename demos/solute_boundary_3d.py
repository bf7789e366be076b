"""Solute decorates the network of screw dislocations in a small-angle twist boundary of a bcc crystal.

Run as ``mpirun -n 2 python demos/solute_boundary_3d.py``, and look into ``out/solute``.
"""

import numpy as np

import apfc_fem as apfc

CUBE = 2 * np.pi * np.sqrt(2)  # the side of the cubic cell


def main(angle=10, height=90, until=200.0, method="fem", folder="out/solute"):
    solute, side = (
        apfc.Alloy(w=0.1, u=1, K=1, Y=0.2, alpha=0.05, psi=0.05),
        CUBE / np.sin(np.radians(angle / 2)),
    )
    sim = apfc.Simulation(
        model=apfc.Model("bcc", A=0.98, B=0.02, C=-0.5, D=1 / 3, alloy=solute),
        domain=apfc.Box((0, 0, -height / 4), (side, side, 3 * height / 4), "periodic"),
        initial=apfc.Crystal(apfc.Bicrystal(angle, normal=(0, 0, 1), axis=(0, 0, 1), center=(10, 10, 0))),
        solver=apfc.SolverOptions(method),
    )
    outputs = [kind(folder, until / 2, overwrite=True) for kind in (apfc.XDMFOutput, apfc.DefectOutput)]
    sim.run(until, [*outputs, apfc.Progress()])
    sim.plot("psi", f"{folder}/psi.png", window=[(0, 0, 0), (2 * side, 2 * side, 0)], limits=(0.04, 0.06))
    sim.plot("dislocations", f"{folder}/lines.png", window=[(0, 0, -20), (2 * side, 2 * side, 20)])
    return sim


if __name__ == "__main__":
    main()
