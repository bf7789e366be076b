"""The output beside meshio, h5py and pickle."""

import pickle
import shutil

import h5py
import meshio
import numpy as np
import pytest

import apfc_fem as apfc

from support.models import cube, model_of
from support.runs import ROOT


def decaying(dim=2):
    model = model_of("triangular-1" if dim == 2 else "bcc-1")
    return model, cube(6, dim), lambda x: np.full((len(model.G), x.shape[1]), 0.01 + 0j)


@pytest.fixture
def sim(tmp_path):
    sim = apfc.Simulation(*decaying())
    sim.run(1, [apfc.XDMFOutput(tmp_path, every=1), apfc.CheckpointOutput(tmp_path)])
    return sim


def steps_in_meshio(folder):
    with meshio.xdmf.TimeSeriesReader(folder / "fields.xdmf") as reader:
        reader.read_points_cells()
        return [reader.read_data(k)[:2] for k in range(reader.num_steps)]


@pytest.mark.parametrize(("dim", "degree"), [(2, 1), (2, 2), (3, 2)])
def test_meshio_has_each_frame_at_its_own_step(tmp_path, dim, degree):
    sim, seen = apfc.Simulation(*decaying(dim), mesh=apfc.MeshOptions(degree, adapt=False)), []
    sim.run(2, [apfc.XDMFOutput(tmp_path, every=1), apfc.Observer(lambda it: seen.append(it.mean("Phi")), 1)])
    steps = steps_in_meshio(tmp_path)
    assert [time for time, _ in steps] == [0, 1, 2]
    assert [data["Phi"].mean() for _, data in steps] == pytest.approx(seen, rel=1e-4)


def test_resuming_mends_the_series_of_an_earlier_release(tmp_path):
    out = shutil.copytree(ROOT / "tests/data/format1/fem", tmp_path / "out")
    end = apfc.Case.resume(out).time
    assert [time for time, _ in steps_in_meshio(out)] == [0, end / 2, end]


@pytest.mark.parametrize("how", [{}, {"mode": "r+"}, {"locking": True}, {"locking": "best-effort"}], ids=str)
def test_a_frame_that_is_open_in_h5py_is_read_and_stays_in_the_series(sim, tmp_path, how):
    with h5py.File(tmp_path / "frames/frame000001.h5", **how) as file:
        assert apfc.Results(tmp_path).at(1).mean("Phi") == pytest.approx(sim.mean("Phi"))
        apfc.Simulation(*decaying(), resume=tmp_path).run(2, [apfc.XDMFOutput(tmp_path, every=1)])
        assert file.attrs["time"] == 1
    assert [time for time, _ in steps_in_meshio(tmp_path)] == [0, 1, 2]


def test_a_checkpoint_that_is_open_in_h5py_is_resumed(sim, tmp_path):
    with h5py.File(max((tmp_path / "checkpoints").glob("*.h5"))):
        assert apfc.Simulation(*decaying(), resume=tmp_path).energy() == pytest.approx(sim.energy())


def test_a_frame_that_is_gone_is_not_called_damaged(sim, tmp_path):
    results = apfc.Results(tmp_path)
    (tmp_path / "frames/frame000001.h5").unlink()
    with pytest.raises(apfc.InputError, match=r"can't read .*No such file"):
        results.at(1)


def test_pickling_says_what_to_pass_instead(sim, tmp_path):
    with pytest.raises(TypeError, match=r"Simulation can't be pickled.*CheckpointOutput"):
        pickle.dumps(sim)
    results = apfc.Results(tmp_path)
    with pytest.raises(TypeError, match=r"can't be pickled.*Results"):
        pickle.dumps(results.at(1))
    assert pickle.loads(pickle.dumps(results)).at(1).mean("Phi") == pytest.approx(sim.mean("Phi"))
