"""Which phases are stable: over density, over composition, and among the lattices.

Run as ``python demos/phase_diagrams.py``, and look at the pictures in ``out/phases``.
"""

import apfc_fem as apfc

PEAKS = [apfc.Peak(k=1, height=0.98, width=8**-0.5), apfc.Peak(k=2**0.5, height=0.9, width=8**-0.5)]
PFC = {"A": 0.98, "B": 0.02, "C": -0.5, "D": 1 / 3}


def main(folder="out/phases"):
    two_solids = apfc.XPFC("triangular-square", P=0.5, Q=0.25, peaks=PEAKS, density=apfc.Density())
    peritectic = apfc.PhaseDiagram(two_solids, "n0", (-0.12, 0.16))
    peritectic.plot(f"{folder}/tangents.png")

    alloy = apfc.Model("triangular", **PFC, alloy=apfc.Alloy(w=0.1, u=4, K=1, Y=-1.2))
    eutectic = apfc.PhaseDiagram(alloy, "psi", (-0.4, 0.4))
    eutectic.plot(f"{folder}/eutectic.png", vary="B", between=(0.03, 0.1))

    lattices = apfc.PhaseDiagram([apfc.Model(name, **PFC) for name in ("triangular", "square", "bcc", "fcc")])
    lattices.plot(f"{folder}/lattices.png")
    return peritectic, eutectic, lattices


if __name__ == "__main__":
    print(*main(), sep="\n\n")
