"""A sphere, turned by 5° about [111] in an fcc crystal, is wrapped in dislocations and shrinks.

After figure 8 of Salvalaglio and Elder's review. Run as ``mpirun -n 2 python demos/fcc_sphere.py``.
"""

import apfc_fem as apfc


def main(radius=60.0, until=200.0, folder="out/fcc_sphere"):
    half = radius + 40
    sim = apfc.Simulation(
        # Γ is 1/16 for fcc, so this A gives cores as wide as those of the one-mode lattices.
        model=apfc.Model("fcc", A=16, B=0.02, C=-0.5, D=1 / 3),
        domain=apfc.Box((-half, -half, -half), (half, half, half), "periodic"),
        initial=apfc.Crystal(apfc.Grain((0, 0, 0), radius, angle=5, axis=(1, 1, 1))),
    )
    outputs = [kind(folder, every=50, overwrite=True) for kind in (apfc.XDMFOutput, apfc.DefectOutput)]
    sim.run(until, [*outputs, apfc.Progress()])
    return sim


if __name__ == "__main__":
    main()
