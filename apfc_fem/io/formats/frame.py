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
from apfc_fem.io.formats.nodes import CELLS, DISTORTIONS, mesh_rows
from apfc_fem.io.formats.precision import AUXILIARY, FIELD, in_precision
from apfc_fem.io.formats.rows import write_rows
from apfc_fem.models.base import BaseModel
from apfc_fem.models.types import OWN

# Format 2 adds a user's own terms and dynamics, and frames without amplitudes. Others are of format 1.
FORMAT = 2


def format_of(model: BaseModel, amplitudes: bool) -> int:
    return 1 if amplitudes and model.table().keys().isdisjoint(OWN) else 2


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
    fields: dict[str, tuple[tuple[int, ...], int]]  # the shape of each, and the bytes of a value
    nodes: int

    @classmethod
    def read(cls, path: Path) -> Self:
        with opened(path) as file:
            fields = {name: (it.shape, it.dtype.itemsize) for name, it in file["fields"].items()}
            time, cell_type = float(file.attrs["time"]), file.attrs["cell_type"]
            return cls(time, path, cell_type, file["topology"].shape, fields, len(file["geometry"]))


def write_frame(
    path: Path, state: State, fields: Mapping[str, NDArray], tracks: NDArray, precision: str, amplitudes: bool
) -> None:
    """``fields`` are on the nodes of the plain space. ``tracks`` has rows (id, x, y). Collective."""
    space, model, box = state.space, state.model, state.torus.box
    nodal = {f"fields/{name}": values for name, values in fields.items()} | _state_rows(state, amplitudes)
    coarse = {"state/rho": AUXILIARY, "state/rate": AUXILIARY, "state/driven": FIELD}
    exact = {f"fields/{it.name}" for it in model.scalars}  # so that a frame shows what is conserved
    datasets = mesh_rows(space, in_precision(space.comm, nodal, precision, coarse, exact))
    if not amplitudes:
        datasets.pop(DISTORTIONS, None)
    if len(tracks):
        datasets["state/defects"] = tracks if space.comm.rank == 0 else tracks[:0]
    attributes = {
        "format": format_of(model, amplitudes),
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
        attributes |= {"chosen_basis": 1} if space.carriers.basis.chosen else {}
    if not amplitudes:
        attributes["amplitudes"] = 0
    write_rows(space.comm, path, datasets, attributes)


def _state_rows(state: State, amplitudes: bool) -> dict[str, NDArray]:
    """What ``Results`` needs beside the fields, on the nodes of the plain space. Collective."""
    parts = {"potentials": state.potentials, "eigenstrain": state.eigenstrain}
    if amplitudes:
        # A viewer would alias the η of a basis with carriers.
        parts |= {
            "eta": state.eta if state.space.carriers else None,
            "rho": state.rho,
            "driven": state.driven,
        }
        parts |= {"rate": state.rate}
    there = {name: values for name, values in parts.items() if values is not None and all(values.shape[1:])}
    return {f"state/{name}": state.unfold(values).view(float) for name, values in there.items()}
