"""Three seeds grow from the melt and meet along rows of dislocations.

Run as ``mpirun -n 2 python demos/seeds_2d.py``, and open ``out/seeds_2d/fields.xdmf``.
"""

import apfc_fem as apfc


def main(until=300.0, folder="out/seeds_2d"):
    sim = apfc.Simulation(
        model=apfc.Model("triangular", A=0.98, B=0.02, C=-0.5, D=1 / 3),
        domain=apfc.Box((-256, -256), (256, 256)),
        initial=apfc.Liquid(
            apfc.Grain((-70, -40), radius=28, angle=7),
            apfc.Grain((70, -40), radius=28, angle=-6),
            apfc.Grain((0, 80), radius=28),
        ),
    )
    sim.run(until, [apfc.XDMFOutput(folder, every=25, overwrite=True), apfc.Progress()])
    return sim


if __name__ == "__main__":
    main()
