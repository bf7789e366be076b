"""A notched plate is pulled at its grips until the notch emits dislocations.

On the way the run warns of spikes at the notch; docs/domains.md says what they mean for the result.

Run as ``mpirun -n 2 python demos/notched_plate.py``.
"""

from pathlib import Path

import apfc_fem as apfc

PLATE = Path(__file__).parents[1] / "meshes/notched_plate.geo"


def main(pull=20.0, until=40000.0, folder="out/notched_plate"):
    # Strain spreads by diffusion, which takes some 10⁴ time units here, so the ramp is slower than that.
    grips = {"bottom": "fixed", "top": apfc.Fixed(displacement=(0, pull), ramp=until)}
    sim = apfc.Simulation(
        model=apfc.Model("triangular", A=0.98, B=0.02, C=-0.5, D=1 / 3),
        domain=apfc.MeshDomain(PLATE, boundary={"default": "free", **grips}),
        initial=apfc.Crystal(),
    )
    outputs = [
        apfc.XDMFOutput(folder, every=until / 20, overwrite=True),
        apfc.HistoryOutput(folder, overwrite=True),
    ]
    sim.run(until, [*outputs, apfc.Progress()])
    return sim


if __name__ == "__main__":
    main()
