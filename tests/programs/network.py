"""Prints the Burgers vector and the length of each line in a stored 3D frame."""

import json
import sys

import apfc_fem as apfc

frame = apfc.Results(sys.argv[1]).at()
rows = sorted([*line.burgers.round(6), line.length] for line in frame.dislocations())
if frame.comm.rank == 0:
    print(json.dumps(rows))
