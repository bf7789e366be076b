"""One frame: an HDF5 file with a mesh and its point data."""

import json
import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Self

import h5py
import numpy as np
from numpy.typing import NDArray

from apfc_fem.analysis.state import State
from apfc_fem.core.errors import InputError
from apfc_fem.io.formats.hdf5 import open_to_read
from apfc_fem.io.formats.nodes import CELLS, mesh_rows
from apfc_fem.io.formats.rows import write_rows
from apfc_fem.models.base import BaseModel
from apfc_fem.models.types import OWN

# Format 2 adds a user's own terms and dynamics to the model. Frames without any are of format 1.
FORMAT = 2


def format_of(model: BaseModel) -> int:
    return 1 if model.table().keys().isdisjoint(OWN) else 2


@contextmanager
def opened(path: Path) -> Iterator[h5py.File]:
    try:
        with open_to_read(path) as file:
            if file.attrs["format"] > FORMAT:
                raise InputError(f"{path} was written by a later release; upgrade apfc-fem")
            yield file
    except (OSError, KeyError) as error:
        if isinstance(error, OSError) and error.errno:  # the system's, which says nothing of the content
            raise InputError(f"can't read {path}: {os.strerror(error.errno)}") from None
        raise InputError(f"{path} is no frame of apfc-fem's output, or is damaged") from None


@dataclass(frozen=True)
class WrittenFrame:
    """What a time series must know of a frame's file."""

    time: float
    path: Path
    cell_type: str
    topology_shape: tuple[int, int]
    fields: dict[str, tuple[int, ...]]  # the shape of each
    nodes: int

    @classmethod
    def read(cls, path: Path) -> Self:
        with opened(path) as file:
            fields = {name: dataset.shape for name, dataset in file["fields"].items()}
            time, cell_type = float(file.attrs["time"]), file.attrs["cell_type"]
            return cls(time, path, cell_type, file["topology"].shape, fields, len(file["geometry"]))


def write_frame(path: Path, state: State, fields: Mapping[str, NDArray], tracks: NDArray) -> None:
    """``fields`` are on the nodes of the plain space. ``tracks`` has rows (id, x, y). Collective."""
    space, model, box = state.space, state.model, state.torus.box
    nodal = {f"fields/{name}": values for name, values in fields.items()}
    if space.carriers:  # a viewer would alias it
        nodal["state/eta"] = space.unfold(state.eta.view(float))
    # Single precision is more than the solves give these two.
    for name, values in (("rho", state.rho), ("rate", state.rate)):
        if values is not None and values.shape[1]:
            nodal[f"state/{name}"] = space.unfold(values.view(float)).astype(np.float32)
    if state.potentials.shape[1]:
        nodal["state/potentials"] = space.unfold(state.potentials)
    if state.eigenstrain is not None:
        nodal["state/eigenstrain"] = space.unfold(state.eigenstrain[:, None])[:, 0]
    if state.driven is not None:
        nodal["state/driven"] = space.unfold(state.driven).astype(np.float32)
    datasets = mesh_rows(space, nodal)
    if len(tracks):
        datasets["state/defects"] = tracks if space.comm.rank == 0 else tracks[:0]
    attributes = {
        "format": format_of(model),
        "time": state.time,
        "cell_type": CELLS[space.dimension, space.degree][0],
        "vectors": model.G,
        "reference": state.reference,
        "box": np.array([box.lower, box.upper]),
        "periodic": box.axes.astype(np.int8),
        "model": json.dumps(model.table()),
    }
    if space.carriers:
        attributes["basis"] = "polar" if space.carriers.basis.polar else "rotated"
    write_rows(space.comm, path, datasets, attributes)
