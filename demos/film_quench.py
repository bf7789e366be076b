"""A √3×√3 film freezes from random fluctuations, into domains on the six sublattices of its substrate.

Run as ``mpirun -n 2 python demos/film_quench.py``, and look at ``out/film/quench.png``.
"""

import apfc_fem as apfc


def main(side=400, until=1500.0, folder="out/film"):
    substrate = apfc.Substrate(V0=4e-3, misfit=0.02, order=(1, 1))
    sim = apfc.Simulation(
        model=apfc.Model("triangular", A=0.98, B=-0.02, C=-0.5, D=1 / 3, substrate=substrate),
        domain=apfc.Box((0, 0), (side, side), "periodic"),
        initial=apfc.Liquid(apfc.Fluctuations(0.1)),
    )
    sim.run(until, [apfc.XDMFOutput(folder, until / 5, ["sublattice"], overwrite=True), apfc.Progress()])
    sim.plot("sublattice", f"{folder}/quench.png", dislocations=True)
    return sim


if __name__ == "__main__":
    main()
