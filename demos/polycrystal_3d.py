"""Thirty bcc seeds grow together, and leave a network of dislocations.

After figure 8 of Salvalaglio and Elder's review. Run as ``mpirun -n 2 python demos/polycrystal_3d.py``.
It has nearly half a million nodes. Open ``lines.pvd`` in ParaView to see the network.
"""

import apfc_fem as apfc


def main(side=200.0, count=30, until=200.0, folder="out/polycrystal_3d"):
    sim = apfc.Simulation(
        model=apfc.Model("bcc", A=0.98, B=0.02, C=-0.5, D=1 / 3),
        domain=apfc.Box((0, 0, 0), (side, side, side), "periodic"),
        initial=apfc.Liquid(apfc.Seeds(count, radius=16, seed=1, max_angle=8, width=4)),
    )
    outputs = [kind(folder, every=50, overwrite=True) for kind in (apfc.XDMFOutput, apfc.DefectOutput)]
    sim.run(until, [*outputs, apfc.Progress()])
    return sim


if __name__ == "__main__":
    main()
