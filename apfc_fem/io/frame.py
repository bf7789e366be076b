"""One frame: an HDF5 file with a mesh and its point data, which all ranks write at once.

Rank 0 lays the file out, with room for each dataset in one piece. Each rank then writes its own
rows there through MPI-IO. So nothing is gathered, and h5py need not be a parallel build.
"""

import json
from collections.abc import Iterable, Mapping
from contextlib import chdir
from dataclasses import dataclass
from pathlib import Path

import h5py
import numpy as np
from mpi4py import MPI
from numpy.typing import NDArray

from apfc_fem.analysis.state import State
from apfc_fem.io.files import writing
from apfc_fem.parallel import together

FORMAT = 1

# By dimension and degree: XDMF's name of the cell, and which of Basix's nodes stands at each of its
# places. XDMF lists the edges as 01, 12, 20, and then 03, 13, 23.
CELLS = {
    (2, 1): ("Triangle", [0, 1, 2]),
    (2, 2): ("Triangle_6", [0, 1, 2, 5, 3, 4]),
    (3, 1): ("Tetrahedron", [0, 1, 2, 3]),
    (3, 2): ("Tetrahedron_10", [0, 1, 2, 3, 9, 6, 8, 7, 5, 4]),
}
# The same cells with their corners 1 and 2 swapped, as places in XDMF's order.
MIRRORED = {3: [0, 2, 1], 6: [0, 2, 1, 5, 4, 3], 4: [0, 2, 1, 3], 10: [0, 2, 1, 3, 6, 5, 4, 7, 9, 8]}


@dataclass(frozen=True)
class WrittenFrame:
    """What a time series must know of a frame's file."""

    time: float
    path: Path
    cell_type: str
    topology_shape: tuple[int, int]
    nodes: int
    fields: dict[str, tuple[int, ...]]  # the shape of each one's value


def write_frame(path: Path, state: State, fields: Mapping[str, NDArray], tracks: NDArray) -> WrittenFrame:
    """``fields`` are on the nodes of the plain space. ``tracks`` has rows (id, x, y). Collective."""
    space, model, box = state.space, state.model, state.torus.box
    cell_type, order = CELLS[space.dimension, space.degree]
    # A viewer knows no periodicity, so a node and its images are each written.
    index, nodes = space.plain.dofmap.index_map, space.plain.dofmap.list
    topology = index.local_to_global(nodes.ravel()).reshape(nodes.shape)[:, order]
    # VTK gives an inside-out cell a negative volume, which would cancel in its integrals.
    flipped = np.linalg.det(space.corners[:, 1:] - space.corners[:, :1]) < 0
    topology[flipped] = topology[flipped][:, MIRRORED[len(order)]]
    nodal = {"geometry": np.pad(space.plain_points, ((0, 0), (0, 3 - space.dimension)))}
    nodal |= {f"fields/{name}": values for name, values in fields.items()}
    # Single precision is more than the solves give these two.
    for name, values in (("rho", state.rho), ("rate", state.rate)):
        if values is not None:
            nodal[f"state/{name}"] = space.unfold(values.view(float)).astype(np.float32)
    if state.eigenstrain is not None:
        nodal["state/eigenstrain"] = space.unfold(state.eigenstrain[:, None])[:, 0]
    if state.driven is not None:
        nodal["state/driven"] = space.unfold(state.driven).astype(np.float32)
    datasets = {"topology": topology} | {name: values[: index.size_local] for name, values in nodal.items()}
    if len(tracks):
        datasets["state/defects"] = tracks if space.comm.rank == 0 else tracks[:0]
    attributes = {
        "format": FORMAT,
        "time": state.time,
        "cell_type": cell_type,
        "vectors": model.G,
        "reference": state.reference,
        "box": np.array([box.lower, box.upper]),
        "periodic": box.axes.astype(np.int8),
        "model": json.dumps(model._table()),
    }
    _write_rows(space.comm, path, datasets, attributes)
    shapes = {name: values.shape[1:] for name, values in fields.items()}
    return WrittenFrame(
        state.time, path, cell_type, (space.cell_count, len(order)), index.size_global, shapes
    )


def _write_rows(
    comm: MPI.Intracomm, path: Path, datasets: Mapping[str, NDArray], attributes: Mapping[str, object]
) -> None:
    counts = np.array(comm.allgather([len(rows) for rows in datasets.values()]))
    draft, offsets = path.with_name(f".{path.name}.new"), []
    try:
        with together(comm), writing(path):
            if comm.rank == 0:
                offsets = _lay_out(draft, datasets, counts.sum(axis=0), attributes)
        offsets = comm.bcast(offsets)
        with together(comm), writing(path):
            _fill(draft, datasets.values(), offsets, counts[: comm.rank].sum(axis=0))
        with together(comm), writing(path):
            if comm.rank == 0:
                draft.replace(path)
    finally:
        if comm.rank == 0 and draft.is_file():
            draft.unlink()


def _lay_out(
    path: Path, datasets: Mapping[str, NDArray], totals: NDArray, attributes: Mapping[str, object]
) -> list[int]:
    """Create the file, and return the byte at which each dataset starts."""
    offsets = []
    with h5py.File(path, "w", locking=False) as file:
        file.attrs.update(attributes)
        for (name, rows), total in zip(datasets.items(), totals, strict=True):
            layout = h5py.h5p.create(h5py.h5p.DATASET_CREATE)
            layout.set_alloc_time(h5py.h5d.ALLOC_TIME_EARLY)
            dataset = file.create_dataset(
                name, (total, *rows.shape[1:]), rows.dtype, dcpl=layout, fill_time="never"
            )
            offsets.append(dataset.id.get_offset())
    return offsets


def _fill(path: Path, datasets: Iterable[NDArray], offsets: list[int], rows_before: NDArray) -> None:
    # MPI-IO reads what stands before a colon as the name of a file system, so a path must hide it.
    with chdir(path.parent):
        file = MPI.File.Open(MPI.COMM_SELF, path.name, MPI.MODE_WRONLY)
        try:
            for rows, offset, before in zip(datasets, offsets, rows_before, strict=True):
                file.Write_at(offset + before * rows[:1].nbytes, np.ascontiguousarray(rows))
        finally:
            file.Close()
