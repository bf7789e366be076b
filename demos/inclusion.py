"""An edge dislocation moves to a swollen inclusion, and comes to rest with its stretched side on it.

Run as ``mpirun -n 2 python demos/inclusion.py``, and look at ``out/inclusion/stress.gif``.
"""

import apfc_fem as apfc


def main(until=20000.0, folder="out/inclusion", frames=20):
    swollen = apfc.Inclusion((0, -60), radius=40, strain=0.02)
    sim = apfc.Simulation(
        model=apfc.Model("triangular", A=0.98, B=0.02, C=-0.5, D=1 / 3, eigenstrain=swollen),
        domain=apfc.Box((-200, -200), (200, 200), "fixed"),
        initial=apfc.Crystal(apfc.Dislocation((-50, 0), burgers=(7.255, 0))),
    )
    outputs = [kind(folder, until / frames, overwrite=True) for kind in (apfc.XDMFOutput, apfc.DefectOutput)]
    sim.run(until, [*outputs, apfc.Progress()])
    apfc.Results(folder).movie("stress_xy", f"{folder}/stress.gif", dislocations=True)
    return sim


if __name__ == "__main__":
    main()
