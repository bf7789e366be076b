"""Large solute atoms gather on the stretched side of an edge dislocation.

Run as ``mpirun -n 2 python demos/cottrell_cloud.py``, and look at ``out/cottrell/psi.png``.
"""

import apfc_fem as apfc


def main(half=200, until=50000.0, folder="out/cottrell"):
    solute = apfc.Alloy(w=0.1, u=1, K=1, alpha=0.1)
    sim = apfc.Simulation(
        model=apfc.Model("triangular", A=0.98, B=0.02, C=-0.5, D=1 / 3, alloy=solute),
        domain=apfc.Box((-half, -half), (half, half), "fixed"),
        initial=apfc.Crystal(apfc.Dislocation((0, 0), burgers=(7.255, 0))),
    )
    sim.run(until, [apfc.XDMFOutput(folder, until / 5, ["stress"], overwrite=True), apfc.Progress()])
    sim.plot("psi", f"{folder}/psi.png", dislocations=True, mesh=True)
    return sim


if __name__ == "__main__":
    main()
