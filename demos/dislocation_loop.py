"""A glide loop with b = ½[111] on a (1 −1 0) plane shrinks in the middle of a free bcc pillar.

Run as ``mpirun -n 2 python demos/dislocation_loop.py``.
"""

from pathlib import Path

import apfc_fem as apfc

PILLAR = Path(__file__).parents[1] / "meshes/pillar.geo"


def main(radius=45.0, until=200.0, folder="out/dislocation_loop", domain=None):
    sim = apfc.Simulation(
        model=apfc.Model("bcc", A=0.98, B=0.02, C=-0.5, D=1 / 3),
        domain=domain or apfc.MeshDomain(PILLAR, "free"),
        initial=apfc.Crystal(apfc.Loop((0, 0, 0), radius, normal=(1, -1, 0), burgers=(4.443, 4.443, 4.443))),
    )
    outputs = [kind(folder, every=25, overwrite=True) for kind in (apfc.XDMFOutput, apfc.DefectOutput)]
    sim.run(until, [*outputs, apfc.Progress()])
    return sim


if __name__ == "__main__":
    main()
