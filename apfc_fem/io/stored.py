"""A frame of earlier output as a piece of an initial state."""

from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import Annotated, Any

import h5py
import numpy as np
from mpi4py import MPI
from numpy.typing import NDArray
from pydantic import PlainValidator
from scipy.spatial import KDTree

from apfc_fem.errors import InputError
from apfc_fem.initial.piece import Layer, Piece, Support
from apfc_fem.initial.scene import Scene
from apfc_fem.io.frame import FORMAT
from apfc_fem.io.xdmf import SERIES, series_files
from apfc_fem.mesh.base import BaseMesh
from apfc_fem.mesh.partition import distribute
from apfc_fem.mesh.space import Space
from apfc_fem.mesh.transfer import Sampler
from apfc_fem.validation import Number, description

# A time that is typed to this many digits names its frame.
SAME_TIME = 1e-5


def _path(value: Any) -> Path:
    if not isinstance(value, str | PathLike) or "\0" in str(value):
        raise ValueError(f"must be the path of an output folder, not {value!r}")
    return Path(value)


@dataclass(frozen=True)
class Header:
    time: float
    vectors: NDArray
    reference: NDArray


def _header(path: Path) -> Header:
    try:
        with h5py.File(path, "r", locking=False) as file:
            if file.attrs["format"] > FORMAT:
                raise InputError(f"{path} was written by a later release; upgrade apfc-fem", "path")
            return Header(float(file.attrs["time"]), file.attrs["vectors"], file.attrs["reference"])
    except (OSError, KeyError):
        raise InputError(f"{path} is no frame of apfc-fem's output, or is damaged", "path") from None


@description
class Frame(Piece):
    """The amplitudes that a run wrote at ``time``, or last, wherever its mesh reaches.

    ``path`` is the output folder, its ``fields.xdmf``, or one frame's HDF5 file.
    """

    path: Annotated[str | PathLike, PlainValidator(_path)]
    time: Number | None = None

    def _file(self) -> Path:
        path = Path(self.path)
        if not path.exists():
            raise InputError(f"there is no {path}", "path")
        folder = path.parent if path.name == SERIES else path
        files = series_files(folder)[1:] if folder.is_dir() else [path]
        if not files:
            raise InputError(f"{folder} holds no frames", "path")
        if self.time is None:
            return files[-1]
        times = np.array([_header(file).time for file in files])
        order = np.argsort(np.abs(times - self.time))
        if abs(times[order[0]] - self.time) > SAME_TIME * abs(self.time):
            nearest = " and ".join(f"{time:g}" for time in sorted(times[order[:2]]))
            raise InputError(f"there is no frame at t = {self.time:g}; the nearest is at {nearest}", "time")
        return files[order[0]]

    def _reference(self, scene: Scene) -> NDArray:
        header = _header(self._file())
        if header.vectors.shape != scene.model.G.shape or not np.allclose(
            header.vectors, scene.model.G, atol=1e-9
        ):
            raise InputError("was written for another lattice; use the lattice and modes of that run", "path")
        return header.reference

    def _layers(self, scene: Scene) -> list[Layer]:
        return [Stored(self._file(), scene)]


class Stored(Layer):
    """Every rank holds the whole frame, for it may be asked about any point."""

    beat = None

    def __init__(self, path: Path, scene: Scene) -> None:
        dim, count = scene.dimension, len(scene.model.G)
        try:
            with h5py.File(path, "r", locking=False) as file:
                topology, points = file["topology"][:], file["geometry"][:, :dim]
                parts = [file[f"fields/eta{m + 1}_{part}"][:] for m in range(count) for part in ("re", "im")]
        except (OSError, KeyError):
            raise InputError(f"{path} is damaged", "path") from None
        corners, cells = np.unique(topology[:, : dim + 1], return_inverse=True)
        mesh = distribute(MPI.COMM_SELF, BaseMesh(points[corners], cells.reshape(-1, dim + 1)))
        space = Space(MPI.COMM_SELF, mesh, degree=1 if topology.shape[1] == dim + 1 else 2)
        self._sampler = Sampler(space, np.column_stack(parts)[KDTree(points).query(space.points)[1]])
        self.supports = [Support(points.min(axis=0), points.max(axis=0))]

    def lay(self, x: NDArray, eta: NDArray) -> None:
        found = self._sampler.here(x.T).view(complex)
        inside = ~np.isnan(found[:, 0])
        eta[:, inside] = found[inside].T
