"""Islands of one solid grow on a thin ribbon of another, fed from above, and bend it.

The two solids are those of an alloy, and differ in their lattice spacing by 2 %.
Run as ``mpirun -n 2 python demos/ribbon_islands.py``, and look at ``out/ribbon/psi.png``.
"""

import apfc_fem as apfc

# The phases that coexist. The flux brings what an island has more of than the melt.
ISLAND, MELT = {"n0": 0.051, "psi": 0.24}, {"n0": -0.042, "psi": 0.0}
ALPHA = 0.04


def main(islands=2, spacing=360, until=30000.0, speed=5e-4, folder="out/ribbon"):
    alloy = apfc.Alloy(w=0.1, u=4, K=1, Y=-1, alpha=ALPHA, psi=ISLAND["psi"])
    density, shrunk = apfc.Density(ISLAND["n0"]), -ALPHA * ISLAND["psi"]  # the ribbon's own spacing
    influx = {"ymax": {name: speed * (ISLAND[name] - MELT[name]) for name in MELT}}
    seeds = [apfc.Grain((spacing * (i + 0.5), 30), 55) for i in range(islands)]
    sim = apfc.Simulation(
        model=apfc.Model("triangular", A=0.98, B=0.045, C=-0.5, D=1 / 3, alloy=alloy, density=density),
        domain=apfc.Box(
            (0, -80),
            (islands * spacing, 120),
            ["periodic", "no-flux"],
            strain=[[shrunk, 0], [0, shrunk]],
            influx=influx,
        ),
        initial=apfc.Liquid(*seeds, apfc.Slab((0, 0), (0, 1), 70, psi=-ISLAND["psi"]), **MELT),
    )
    outputs = [apfc.XDMFOutput(folder, until / 10, overwrite=True), apfc.HistoryOutput(folder, True)]
    sim.run(until, [*outputs, apfc.Progress()])
    sim.plot("psi", f"{folder}/psi.png", dislocations=True)
    sim.plot("orientation", f"{folder}/orientation.png")
    return sim


if __name__ == "__main__":
    main()
