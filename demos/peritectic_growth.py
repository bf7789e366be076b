"""The square phase, whose density lies between the two, grows into both a triangular grain and its melt.

Run as ``mpirun -n 2 python demos/peritectic_growth.py``, and look at ``out/peritectic/structure.png``.
"""

import apfc_fem as apfc

PEAKS = [apfc.Peak(k=1, height=0.98, width=8**-0.5), apfc.Peak(k=2**0.5, height=0.9, width=8**-0.5)]


def main(radius=70, until=1500.0, folder="out/peritectic"):
    half = 2 * radius
    sim = apfc.Simulation(
        model=apfc.XPFC("triangular-square", P=0.5, Q=0.25, peaks=PEAKS, density=apfc.Density()),
        domain=apfc.Box((-half, -half), (half, half), "periodic"),
        initial=apfc.Liquid(
            apfc.Grain((0, 0), radius, phase="triangular", n0=0.014),
            apfc.Grain((radius, 0), 22, phase="square", n0=0.0),
            n0=-0.055,
        ),
    )
    sim.run(until, [apfc.XDMFOutput(folder, until / 6, ["structure"], overwrite=True), apfc.Progress()])
    sim.plot("structure", f"{folder}/structure.png")
    sim.plot("n0", f"{folder}/n0.png", mesh=True)
    return sim


if __name__ == "__main__":
    main()
