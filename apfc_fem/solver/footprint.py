"""How much memory a run takes, and how much there is."""

import psutil
from mpi4py import MPI

from apfc_fem.forms.system import System

# Matrix entries in a row, by dimension and degree.
NEIGHBOURS = {(2, 1): 7, (2, 2): 12, (3, 1): 15, (3, 2): 28}
# Vectors that are alive at once, in double precision: a typical Krylov basis, time levels and work space.
VECTORS = 32
# Bytes for each matrix entry: of the shared matrices with the mesh, and of one field's share of the
# preconditioner.
SHARED, PER_FIELD = 200, 4
# The vectors, and the bytes for each entry, if there is no solver.
SHOWN, MESH = 10, 60
# MUMPS's factors hold about this many times the entries of the matrix, at the sizes it can solve.
DIRECT_FILL = {2: 8, 3: 25}


def bytes_per_node(system: System, dimension: int, degree: int, linear: str | None) -> float:
    """A rough figure for the peak, above what the program needs to start.

    ``linear`` is the kind of solver, or None if the mesh only shows a state.
    """
    fields, entries = len(system.names), NEIGHBOURS[dimension, degree]
    if linear is None:
        return 8 * SHOWN * fields + entries * MESH
    solver = 8 * DIRECT_FILL[dimension] * fields**2 if linear == "direct" else PER_FIELD * fields
    return 8 * VECTORS * fields + entries * (SHARED + solver)


def total_memory(comm: MPI.Intracomm) -> float:
    """The bytes of all machines on which ``comm`` has a rank. Collective."""
    return float(
        sum(dict(comm.allgather((MPI.Get_processor_name(), psutil.virtual_memory().total))).values())
    )
