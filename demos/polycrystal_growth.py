"""Twenty seeds, turned by up to ±15°, grow into a polycrystal in a periodic box.

After figure 4 of Salvalaglio and Elder's review. Run as ``mpirun -n 2 python demos/polycrystal_growth.py``.
"""

import apfc_fem as apfc


def main(side=900.0, count=20, until=600.0, folder="out/polycrystal_growth"):
    sim = apfc.Simulation(
        model=apfc.Model("triangular", A=0.98, B=0.02, C=-0.5, D=1 / 3),
        domain=apfc.Box((0, 0), (side, side), "periodic"),
        initial=apfc.Liquid(apfc.Seeds(count, radius=22, seed=1, max_angle=15, spacing=120)),
    )
    sim.run(until, [apfc.XDMFOutput(folder, every=50, overwrite=True), apfc.Progress()])
    return sim


if __name__ == "__main__":
    main()
