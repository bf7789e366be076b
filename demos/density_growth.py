"""Seeds grow in a supersaturated melt, and draw its density down to that of coexistence.

Run as ``mpirun -n 2 python demos/density_growth.py``, and look at ``out/density/n0.png``.
"""

import apfc_fem as apfc


def main(side=600, count=6, until=8000.0, folder="out/density"):
    sim = apfc.Simulation(
        model=apfc.Model("triangular", A=0.98, B=0.02, C=-0.5, D=1 / 3, density=apfc.Density(n0=0.014)),
        domain=apfc.Box((0, 0), (side, side), "periodic"),
        initial=apfc.Liquid(apfc.Seeds(count, radius=30, max_angle=8), n0=-0.03),
    )
    sim.run(until, [apfc.XDMFOutput(folder, until / 10, overwrite=True), apfc.Progress()])
    sim.plot("n0", f"{folder}/n0.png", dislocations=True)
    return sim


if __name__ == "__main__":
    main()
