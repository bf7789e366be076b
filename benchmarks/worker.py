"""Calls a function on every rank, and prints its result as JSON."""

import importlib
import json
import sys

from mpi4py import MPI

if __name__ == "__main__":
    module, name, arguments = sys.argv[1:]
    result = getattr(importlib.import_module(module), name)(*json.loads(arguments))
    if MPI.COMM_WORLD.rank == 0:
        print(json.dumps(result, default=lambda value: value.tolist()))
