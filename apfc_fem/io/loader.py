"""Reading frames back, each rank its own share."""

import json
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from mpi4py import MPI
from numpy.typing import NDArray
from scipy.spatial import KDTree

from apfc_fem.analysis.state import State
from apfc_fem.analysis.torus import Torus
from apfc_fem.errors import InputError
from apfc_fem.io.frame import FORMAT
from apfc_fem.io.xdmf import SERIES, series_files
from apfc_fem.mesh.partition import balanced_mesh
from apfc_fem.mesh.periodicity import Periodicity
from apfc_fem.mesh.space import Space
from apfc_fem.models.amplitude import Model
from apfc_fem.parallel import together

# A time that is typed to this many digits names its frame.
SAME_TIME = 1e-5


@dataclass(frozen=True)
class Header:
    time: float
    vectors: NDArray
    reference: NDArray
    box: Periodicity
    parameters: dict[str, Any]

    def model(self) -> Model:
        eigenstrain = [_lost if entry is None else entry for entry in self.parameters["eigenstrain"]]
        arguments: dict[str, Any] = self.parameters | {"eigenstrain": eigenstrain}
        return Model(**arguments)


def _lost(_: NDArray) -> NDArray:
    raise InputError("was a Python function, which a frame can't hold; give it again", "model.eigenstrain")


@contextmanager
def _opened(path: Path) -> Iterator[h5py.File]:
    try:
        with h5py.File(path, "r", locking=False) as file:
            if file.attrs["format"] > FORMAT:
                raise InputError(f"{path} was written by a later release; upgrade apfc-fem")
            yield file
    except (OSError, KeyError):
        raise InputError(f"{path} is no frame of apfc-fem's output, or is damaged") from None


def frame_files(path: Path) -> list[Path]:
    """``path`` is an output folder, its ``fields.xdmf``, or one frame."""
    if not path.exists():
        raise InputError(f"there is no {path}")
    folder = path.parent if path.name == SERIES else path
    files = series_files(folder)[1:] if folder.is_dir() else [path]
    if not files:
        raise InputError(f"{folder} holds no frames; name the output folder of a run")
    return files


def frame_at(times: Sequence[float], time: float) -> int:
    order = np.argsort(np.abs(np.array(times) - time))
    if abs(times[order[0]] - time) > SAME_TIME * abs(time):
        nearest = " and ".join(f"{times[i]:g}" for i in sorted(order[:2]))
        raise InputError(f"there is no frame at t = {time:g}; the nearest is at {nearest}", "time")
    return int(order[0])


def read_header(path: Path) -> Header:
    with _opened(path) as file:
        attrs = file.attrs
        box = Periodicity(attrs["box"][0], attrs["box"][1], attrs["periodic"].astype(bool))
        return Header(
            float(attrs["time"]), attrs["vectors"], attrs["reference"], box, json.loads(attrs["model"])
        )


def read_tracks(path: Path) -> NDArray:
    """A row (id, x, y) for each dislocation in 2D."""
    with _opened(path) as file:
        return file["state/defects"][:] if "state/defects" in file else np.empty((0, 3))


def _rows(dataset: h5py.Dataset, index: NDArray) -> NDArray:
    """Through the one stretch that holds them all, for HDF5 is slow to pick single rows."""
    first = index.min() if index.size else 0
    return dataset[first : index.max(initial=-1) + 1][index - first]


def _share(dataset: h5py.Dataset, comm: MPI.Intracomm) -> NDArray:
    return dataset[len(dataset) * comm.rank // comm.size : len(dataset) * (comm.rank + 1) // comm.size]


def read_state(comm: MPI.Intracomm, path: Path) -> State:
    """Collective."""
    with together(comm), _opened(path) as file:
        header = read_header(path)
        model, dim = header.model(), len(header.reference)
        cells, points = _share(file["topology"], comm), _share(file["geometry"], comm)[:, :dim]
        corners = np.ascontiguousarray(cells[:, : dim + 1])
        centers = _rows(file["geometry"], corners)[..., :dim].mean(axis=1)
    mesh = balanced_mesh(comm, corners, np.ascontiguousarray(points), centers)
    space = Space(comm, mesh, 1 if cells.shape[1] == dim + 1 else 2, header.box)
    with together(comm), _opened(path) as file:
        nodes = np.unique(_rows(file["topology"], mesh.topology.original_cell_index))
        nodes = nodes[KDTree(_rows(file["geometry"], nodes)[:, :dim]).query(space.points)[1]]
        names = [f"fields/eta{m + 1}_{part}" for m in range(len(model.G)) for part in ("re", "im")]
        eta = np.column_stack([_rows(file[name], nodes) for name in names]).view(complex)
        rho = _rows(file["state/rho"], nodes).astype(float).view(complex)
        rate = _rows(file["state/rate"], nodes).astype(float).view(complex) if "state/rate" in file else None
        eigenstrain = _rows(file["state/eigenstrain"], nodes) if model.eigenstrain else None
        driven = _rows(file["state/driven"], nodes).astype(float) if "state/driven" in file else None
    return State(
        model, header.time, header.reference, space, eta, rho, rate, eigenstrain, driven, Torus(header.box)
    )
