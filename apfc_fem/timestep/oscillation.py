"""The midpoint rule damps no wave, but neither does it damp modes that are far faster than a step.

Those change sign from step to step. Once they outweigh the error of the predictor, one step is BDF2's.
"""

import numpy as np
from mpi4py import MPI
from numpy.typing import NDArray

# The fields oscillate if this many corrections in a row oppose the one before. A standing wave gives one.
REVERSALS = 2
# The oscillating levels stay in the predictor for this many steps after the damped one.
ECHO = 2


class OscillationDetector:
    """It is true while the fields oscillate from step to step.

    Attributes:
        count: The reversals so far. It is negative while they don't count.
        last: The correction of the last step, if that was on this mesh.
    """

    def __init__(self, count: int = 0, last: NDArray | None = None) -> None:
        self.count, self.last = count, last

    def __bool__(self) -> bool:
        return self.count >= REVERSALS

    def update(self, comm: MPI.Intracomm, correction: NDArray) -> None:
        """Take in the correction of an accepted step. Collective."""
        if self:
            self.count = -ECHO
        elif self.count < 0:
            self.count += 1
        elif self.last is not None:
            self.count = self.count + 1 if comm.allreduce(float(np.vdot(correction, self.last))) < 0 else 0
        self.last = correction
