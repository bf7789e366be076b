"""How much memory a run takes, and how much there is."""

import math
from contextlib import suppress
from pathlib import Path

import psutil
from mpi4py import MPI

from apfc_fem.forms.problem import Problem

# Matrix entries in a row, by dimension and degree.
NEIGHBOURS = {(2, 1): 7, (2, 2): 12, (3, 1): 15, (3, 2): 28}
# Vectors that are alive at once, in double precision: a typical Krylov basis, time levels and work space.
VECTORS = 32
# Bytes for each matrix entry: of the shared matrices with the mesh, and of one field's share of the
# preconditioner.
SHARED, PER_FIELD = 200, 4
# The same share of the carriers, and of the matrices that each amplitude then has.
CARRIED = 8
# The vectors, and the bytes for each entry, if there is no solver.
SHOWN, MESH = 10, 60
# A flow is solved in double precision, and with two more matrices.
FLOWING = 2
# MUMPS's factors hold about this many times the entries of the matrix, at the sizes it can solve.
DIRECT_FILL = {2: 8, 3: 25}


def bytes_per_node(
    system: Problem, dimension: int, degree: int, linear: str | None, carried: bool = False
) -> float:
    """A rough figure for the peak, above what the program needs to start.

    ``linear`` is the kind of solver, or None if the mesh only shows a state. The basis may be ``carried``.
    """
    fields, entries = len(system.names), NEIGHBOURS[dimension, degree]
    if linear is None:
        return 8 * SHOWN * fields + entries * MESH
    solver = 8 * DIRECT_FILL[dimension] * fields**2 if linear == "direct" else PER_FIELD * fields
    solver += CARRIED * fields * carried
    return (8 * VECTORS * fields + entries * (SHARED + solver)) * (FLOWING if system.flowing else 1)


def total_memory(comm: MPI.Intracomm) -> float:
    """The bytes that the ranks of ``comm`` may use on all their machines. Collective."""
    machine, (allowed, group) = psutil.virtual_memory().total, group_limit()
    machines: dict[tuple[str, int], dict[str, float]] = {}
    for *host, name, limit in comm.allgather((MPI.Get_processor_name(), machine, group, allowed)):
        machines.setdefault(tuple(host), {})[name] = limit
    return float(sum(min(total, sum(groups.values())) for (_, total), groups in machines.items()))


def group_limit(root: Path = Path("/")) -> tuple[float, str]:
    """The tightest limit that a scheduler or a container has set on this process, and its control group."""
    found = [(math.inf, "")]
    with suppress(OSError):
        for line in (root / "proc/self/cgroup").read_text().splitlines():
            _, controllers, group = line.split(":", 2)
            if controllers == "" or "memory" in controllers.split(","):
                name = "memory.limit_in_bytes" if controllers else "memory.max"
                for each in (Path(group), *Path(group).parents):
                    with suppress(OSError, ValueError):  # where there is none, or it is "max"
                        text = (root / f"sys/fs/cgroup/{controllers}{each}" / name).read_text()
                        found.append((int(text), str(each)))
    return min(found)
