"""A frame of earlier output as a piece of an initial state."""

from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import Annotated, Any, ClassVar

import numpy as np
from mpi4py import MPI
from numpy.typing import NDArray
from pydantic import PlainValidator

from apfc_fem.analysis.state import NO_AMPLITUDES
from apfc_fem.core.errors import InputError
from apfc_fem.core.validation import Number, description, inside
from apfc_fem.fem.space.transfer import Sampler, distortion_rule, wave_rule
from apfc_fem.initial.context import InitialContext
from apfc_fem.initial.piece import Layer, Piece, Support
from apfc_fem.io.formats.frame import WrittenFrame
from apfc_fem.io.formats.loader import frame_at, frame_files, read_header, read_state

# The peak of reading a frame and searching it, in bytes: for each cell by dimension, and for each real field
# at a node. With quadratic cells this is about a fifth above what the process grows by.
PER_CELL, PER_VALUE = {2: 600, 3: 900}, 48


def _path(value: Any) -> Path:
    if not isinstance(value, str | PathLike) or "\0" in str(value):
        raise ValueError(f"must be the path of an output folder, not {value!r}")
    return Path(value)


@description
class Frame(Piece):
    """The fields that an earlier run wrote, as a piece of an initial state, wherever their mesh reaches.

    Args:
        path: The output folder, its ``fields.xdmf``, or one frame's HDF5 file. The lattice must be the same.
        time: That of the frame, by default the last. The new run starts at 0.

    Example:
        >>> model = apfc.Model("triangular", A=0.98, B=0.02, C=-0.5, D=1 / 3)
        >>> box = apfc.Box((-40, -40), (40, 40))
        >>> apfc.Simulation(model, box, apfc.Crystal()).run(1, [apfc.XDMFOutput("out")])
        >>> sim = apfc.Simulation(model, box, apfc.Liquid(apfc.Frame("out")))
        >>> print(sim.time, f"{sim.mean('Phi'):.3f}")  # 6φ²
        0.0 0.189
    """

    path: Annotated[str | PathLike, PlainValidator(_path)]
    time: Number | None = None

    _stored: ClassVar[bool] = True

    def _file(self) -> Path:
        with inside("path"):
            files = frame_files(Path(self.path))
            times = [] if self.time is None else [read_header(file).time for file in files]
        return files[-1 if self.time is None else frame_at(times, self.time)]

    def _reference(self, context: InitialContext) -> NDArray:
        file, G = self._file(), context.model.G
        with inside("path"):
            header = read_header(file)
        if not header.amplitudes:
            raise InputError(f"a run that starts from a frame {NO_AMPLITUDES}", "path")
        if header.vectors.shape != G.shape or not np.allclose(header.vectors, G, atol=1e-9):
            raise InputError("was written for another lattice; use the lattice and modes of that run", "path")
        if header.parameters.get("symmetry_reduction") and not context.model.symmetry_reduction:
            problem = "was written with model.symmetry_reduction, without which its amplitudes would jump"
            raise InputError(f"{problem}; set that here too", "path")
        return header.reference

    def _bytes(self) -> float:
        file = self._file()
        with inside("path"):
            header, written = read_header(file), WrittenFrame.read(file)
            model = header.model()
        fields = 2 * len(model.G) + len(model.scalars) + model.dimension * bool(model.motion.inertia)
        fields += model.dimension**2 * (header.basis_name != "plain")
        return PER_CELL[model.dimension] * written.topology_shape[0] + PER_VALUE * fields * written.nodes

    def _layers(self, context: InitialContext) -> list[Layer]:
        file = self._file()
        with inside("path"):
            return [FrameLayer(file, context)]


class FrameLayer(Layer):
    """Reads the frame when it is first asked about a point. That may be any, so every rank reads it whole."""

    beat = None

    def __init__(self, path: Path, context: InitialContext) -> None:
        header = read_header(path)
        self._path, self._context, model = path.absolute(), context, header.model()
        stored = {it.name for it in model.scalars}
        self.changes_scalars = any(it.name in stored for it in context.model.scalars)
        self.supports = [Support(header.box.lower, header.box.upper)]

    @cached_property
    def _fields(self) -> "Fields":
        return Fields(self._path, self._context)

    def load(self) -> None:
        with inside("path"):
            self._fields  # noqa: B018

    def release(self) -> None:
        vars(self).pop("_fields", None)

    def apply_amplitudes(self, x: NDArray, eta: NDArray) -> None:
        self._fields.apply_amplitudes(x, eta)

    def apply_relabeled(self, x: NDArray, eta: NDArray, angles: NDArray) -> None:
        self._fields.apply_relabeled(x, eta, angles)

    def apply_velocity(self, x: NDArray, velocity: NDArray) -> None:
        self._fields.apply_velocity(x, velocity)

    def apply_scalars(self, x: NDArray, values: NDArray) -> None:
        self._fields.apply_scalars(x, values)


class Fields:
    """Those of a frame, in memory."""

    def __init__(self, path: Path, context: InitialContext) -> None:
        state = read_state(MPI.COMM_SELF, path)
        if state.eta.shape[1]:  # the front equation has none, and never asks
            rule = wave_rule(state.space, 2 * np.arange(state.eta.shape[1])[None])
            self._sampler = Sampler(state.space, state.eta.view(float), rule=rule)
        self._distortions, self._relabeling = None, state.relabeling
        if (carriers := state.space.carriers) and state.relabeling:
            rule = distortion_rule(state.space, carriers)
            self._distortions = Sampler(state.space, carriers.distortions.reshape(-1, 4), rule=rule)
        stored = [field.name for field in state.model.scalars]
        shared = [field.name for field in context.model.scalars if field.name in stored]
        self._rows = [i for i, field in enumerate(context.model.scalars) if field.name in shared]
        if shared:
            self._scalars = Sampler(state.space, state.scalars[:, [*map(stored.index, shared)]])
        self._velocity = None if state.velocity is None else Sampler(state.space, state.velocity)

    def apply_amplitudes(self, x: NDArray, eta: NDArray) -> None:
        found = self._sampler.here(x.T).view(complex)
        within = ~np.isnan(found[:, 0])
        eta[:, within] = found[within].T

    def apply_relabeled(self, x: NDArray, eta: NDArray, angles: NDArray) -> None:
        found = self._sampler.here(x.T).view(complex)
        within = ~np.isnan(found[:, 0])
        eta[:, within], angles[within] = found[within].T, np.nan
        if self._distortions and self._relabeling:
            angles[within] = self._relabeling.angles(self._distortions.here(x.T[within]).reshape(-1, 2, 2))

    def apply_velocity(self, x: NDArray, velocity: NDArray) -> None:
        if self._velocity:
            found = self._velocity.here(x.T).T
            np.copyto(velocity, found, where=~np.isnan(found))

    def apply_scalars(self, x: NDArray, values: NDArray) -> None:
        if self._rows:
            found = self._scalars.here(x.T).T
            values[self._rows] = np.where(np.isnan(found), values[self._rows], found)
