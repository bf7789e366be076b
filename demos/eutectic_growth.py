"""Lamellae of two solids grow side by side into their melt, each fed by what the other rejects.

Run as ``mpirun -n 2 python demos/eutectic_growth.py``, and look at ``out/eutectic/psi.png``.
"""

import apfc_fem as apfc

SPACING = 80


def main(pairs=3, height=200, until=20000.0, folder="out/eutectic"):
    alloy = apfc.Alloy(w=0.1, u=4, K=1, Y=-1.2, psi=0.25)
    seeds = [
        apfc.Grain((SPACING * (i + 0.5) / 2, 0), SPACING / 4, psi=0.25 * (-1) ** i) for i in range(2 * pairs)
    ]
    sim = apfc.Simulation(
        model=apfc.Model("triangular", A=0.98, B=0.046, C=-0.5, D=1 / 3, alloy=alloy),
        domain=apfc.Box((0, 0), (pairs * SPACING, height), ["periodic", "no-flux"]),
        initial=apfc.Liquid(*seeds, psi=0),
    )
    sim.run(until, [apfc.XDMFOutput(folder, until / 10, overwrite=True), apfc.Progress()])
    sim.plot("psi", f"{folder}/psi.png")
    return sim


if __name__ == "__main__":
    main()
