"""A stored run with a user's own parts. Its files are never made anew."""

import shutil

import h5py
import numpy as np
import pytest

import apfc_fem as apfc

from support.format2 import simulation
from support.models import cube, model_of
from support.runs import ROOT, history

STORED = ROOT / "tests/data/format2"


def test_it_opens_without_its_code_and_resumes_with_it(tmp_path):
    frame, out = apfc.Results(STORED).at(2), shutil.copytree(STORED, tmp_path / "out")
    assert frame.mean("energy_density") * 128 == pytest.approx(history(STORED)["energy"][-1], rel=1e-4)
    # The mean of m relaxes at the rate 0.1, and its source has no y part.
    assert frame.mean("m")[1] == pytest.approx(0.2 * np.exp(-0.2), rel=1e-3)
    resumed, unbroken = simulation(resume=out), simulation()
    resumed.run(4, [apfc.XDMFOutput(out, 10), apfc.HistoryOutput(out)])
    unbroken.run(4)
    assert resumed.energy() == pytest.approx(unbroken.energy(), rel=5e-3)
    assert apfc.Results(out).times == [0, 2, 4]


def test_only_frames_that_need_it_have_the_new_format(tmp_path):
    for name, sim, number in (
        ("own", simulation(), 2),
        ("plain", apfc.Simulation(model_of(), cube(9), apfc.Crystal()), 1),
    ):
        sim.run(0, [apfc.XDMFOutput(tmp_path / name)])
        with h5py.File(tmp_path / name / "frames/frame000000.h5") as file:
            assert file.attrs["format"] == number
