"""A turned grain in a square XPFC crystal, with the expanded kernel or with the full one.

Run as ``python demos/xpfc_grain.py``, and look at ``out/xpfc/expanded.png`` and ``full.png``.
"""

import apfc_fem as apfc

PEAKS = [apfc.Peak(k=1, height=0.98, width=0.35), apfc.Peak(k=2**0.5, height=0.9, width=0.35)]


def main(kernel="expanded", radius=70, until=300.0, folder="out/xpfc"):
    half = radius + 50
    sim = apfc.Simulation(
        model=apfc.XPFC("square", P=0.5, Q=0.25, peaks=PEAKS, kernel=kernel),
        domain=apfc.Box((-half, -half), (half, half), "periodic"),
        initial=apfc.Crystal(apfc.Grain((0, 0), radius, angle=5)),
        solver=apfc.SolverOptions(method="spectral" if kernel == "full" else "fem"),
    )
    sim.run(until, [apfc.XDMFOutput(f"{folder}/{kernel}", until / 3, overwrite=True), apfc.Progress()])
    sim.plot("stress_xy", f"{folder}/{kernel}.png", dislocations=True)
    return sim


if __name__ == "__main__":
    for kernel in ("expanded", "full"):
        main(kernel)
