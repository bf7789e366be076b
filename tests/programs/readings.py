"""Prints what is read off stored runs: a dipole on the rank borders, a bent bar, and a 3D loop."""

import json
import sys
from pathlib import Path

import numpy as np

import apfc_fem as apfc

dipole, bar, loop = (apfc.Results(Path(sys.argv[1]) / name).at() for name in ("dipole", "bar", "loop"))
x = np.array([np.linspace(-90, 90, 7), np.linspace(-17, 13, 7)])
found = {
    "defects": [
        [each.id, *each.position, *each.burgers, *each.velocity, *each.force]
        for each in dipole.dislocations()
    ],
    "stress": dipole.sample(x, "stress").tolist(),
    "strain": dipole.mean("strain").tolist(),
    "displacement": bar.sample(x, "displacement").tolist(),
    "lines": [[line.closed, line.length, *line.burgers] for line in loop.dislocations()],
}
dipole.plot("stress_xy", Path(sys.argv[1]) / f"{dipole.comm.size}.png", dislocations=True)
if dipole.comm.rank == 0:
    print(json.dumps(found))
