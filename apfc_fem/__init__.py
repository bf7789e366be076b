"""Adaptive finite elements for the amplitude phase-field crystal model.

The names here are the public interface. The modules below are the implementation, and may change.
"""

import mpi4py.MPI as _  # noqa: F401 (the DOLFINx wheel loads only after MPI has)

from apfc_fem.case.case import Case
from apfc_fem.errors import InputError, ResultWarning, RunError
from apfc_fem.initial.grain import Grain
from apfc_fem.initial.state import Crystal, Liquid
from apfc_fem.io.history import HistoryOutput
from apfc_fem.io.observer import Observer
from apfc_fem.io.progress import Progress
from apfc_fem.io.xdmf import XDMFOutput
from apfc_fem.mesh.domain import Box
from apfc_fem.mesh.options import MeshOptions
from apfc_fem.models.amplitude import Model
from apfc_fem.simulation import Simulation
from apfc_fem.solver.options import SolverOptions, TimeOptions

__all__ = [
    "Box",
    "Case",
    "Crystal",
    "Grain",
    "HistoryOutput",
    "InputError",
    "Liquid",
    "MeshOptions",
    "Model",
    "Observer",
    "Progress",
    "ResultWarning",
    "RunError",
    "Simulation",
    "SolverOptions",
    "TimeOptions",
    "XDMFOutput",
]
