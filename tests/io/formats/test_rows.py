import resource

import h5py
import numpy as np
import psutil
import pytest
from mpi4py import MPI

import apfc_fem as apfc
from apfc_fem.io.formats import rows

DATASETS = {f"fields/f{i}": np.arange(300.0).reshape(-1, 3) + i for i in range(40)}


def write(path):
    rows.write_rows(MPI.COMM_SELF, path, DATASETS, {"text": "x" * 5000}, with_checksum=True)


def test_rows_come_back_in_any_order_through_many_blocks(tmp_path, monkeypatch):
    monkeypatch.setattr(rows, "BLOCK", 500)
    write(tmp_path / "rows.h5")
    index = np.random.default_rng(0).integers(100, size=(30, 2))
    with h5py.File(tmp_path / "rows.h5") as file:
        assert list(file["fields"]) == [f"f{i}" for i in range(40)]
        for name, values in DATASETS.items():
            np.testing.assert_array_equal(rows.read_rows(file[name], index), values[index])


def test_wherever_the_room_ends_the_old_file_stays_and_none_is_left_open(tmp_path):
    write(path := tmp_path / "rows.h5")
    old, open_files, limit = (
        path.read_bytes(),
        psutil.Process().num_fds(),
        resource.getrlimit(resource.RLIMIT_FSIZE),
    )
    for room in np.linspace(0, len(old) - 1, 25).astype(int).tolist():
        resource.setrlimit(resource.RLIMIT_FSIZE, (room, limit[1]))
        try:
            with pytest.raises(apfc.RunError, match=r"^can't write .*rows.h5: File too large$"):
                write(path)
        finally:
            resource.setrlimit(resource.RLIMIT_FSIZE, limit)
    assert [each.read_bytes() for each in tmp_path.iterdir()] == [old]
    assert psutil.Process().num_fds() == open_files
