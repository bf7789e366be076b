"""Stored runs of format 2. Their files are never made anew."""

import shutil

import h5py
import numpy as np
import pytest

import apfc_fem as apfc

from support.format2 import simulation
from support.models import cube, model_of
from support.runs import ROOT, history

STORED, COMPACT = ROOT / "tests/data/format2/own-parts", ROOT / "tests/data/format2/compact"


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


def test_a_compact_checkpoint_resumes_beside_frames_without_amplitudes(tmp_path):
    out = shutil.copytree(COMPACT, tmp_path / "out")
    with h5py.File(max(out.glob("checkpoints/*"))) as file:
        assert "newest" in file
    resumed = apfc.Case.resume(out, ["time.end=4"])
    unbroken = apfc.Case(COMPACT / "case.toml").simulation()
    unbroken.run(2)
    stored = apfc.Results(out).at(2)
    assert stored.mean("Phi") == pytest.approx(unbroken.mean("Phi"), rel=5e-3)
    assert stored.mean("stress_xx") == pytest.approx(unbroken.mean("stress_xx"), rel=0.02)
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
