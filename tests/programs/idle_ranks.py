"""Prints the mean of every field, live and stored, on a mesh so small that a rank owns no node."""

import json
import sys

import numpy as np

import apfc_fem as apfc
from apfc_fem.analysis.fields.catalog import FIELDS

found, alloy = {}, apfc.Alloy(w=0.1, u=1, K=1)
for lattice, dim in (("triangular", 2), ("bcc", 3)):
    terms = {"density": {}, "alloy": alloy, "substrate": {"V0": 0}} if dim == 2 else {}
    lacking = ["density", "velocity", "height"] + ["n0", "psi", "mu_n0", "mu_psi", "sublattice"] * (not terms)
    names = [name for name in FIELDS if name not in lacking]
    model = apfc.Model(lattice, A=0.98, B=0.02, C=-0.5, D=1 / 3, **terms)
    box = apfc.Box([0] * dim, [100] * dim, "periodic", strain=(0.002 * np.eye(dim)).tolist())
    sim = apfc.Simulation(model, box, apfc.Crystal())
    sim.run(1, [apfc.XDMFOutput(f"{sys.argv[1]}/{lattice}", 1, fields=names)])
    for view in (sim, apfc.Results(f"{sys.argv[1]}/{lattice}").at()):
        means = {name: float(np.abs(view.mean(name)).max()) for name in names}
        idle = 0 in view.comm.allgather(view._derived_fields().state.space.owned)
        found.setdefault(lattice, []).append(means | {"idle": idle, "dislocations": len(view.dislocations())})
if sim.comm.rank == 0:
    print(json.dumps(found))
