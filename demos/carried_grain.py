"""A shear flow in the melt turns a growing grain.

Run as ``mpirun -n 2 python demos/carried_grain.py``, and look into ``out/carried``.
"""

import numpy as np

import apfc_fem as apfc


def main(half=120, until=300.0, speed=0.03, folder="out/carried"):
    def flow(x):
        return [speed * np.sin(np.pi * x[1] / half), 0 * x[0]]

    density, motion = apfc.Density(kappa=0.98, mobility=0.1), apfc.Hydrodynamics()
    sim = apfc.Simulation(
        model=apfc.Model(
            "triangular", A=0.98, B=0.02, C=-0.5, D=1 / 3, density=density, hydrodynamics=motion
        ),
        domain=apfc.Box((-half, -half), (half, half), "periodic"),
        initial=apfc.Liquid(apfc.Grain((0, 0), 35), n0=-0.02, velocity=flow),
    )
    sim.run(until, [apfc.XDMFOutput(folder, until / 5, overwrite=True), apfc.Progress()])
    sim.plot("velocity", f"{folder}/velocity.png")
    sim.plot("orientation", f"{folder}/orientation.png")
    return sim


if __name__ == "__main__":
    main()
