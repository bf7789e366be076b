"""What holds for all models alike."""

import numpy as np
import pytest

import apfc_fem as apfc

from support.forms import Patch
from support.materials import END, MATERIALS, case_of, written
from support.runs import PROGRAMS, history, python, succeed

# These take long to compile.
SLOW = ["3D", "3D flow", "all terms", "smooth distortion", "hydrodynamics", "real amplitudes"]


def total_energy(table):
    return table["energy"] + table.get("kinetic_energy", 0)


@pytest.fixture(scope="module")
def on_two_ranks(tmp_path_factory):
    """The folder of a run to half its end. One launch serves many models."""
    folder = tmp_path_factory.mktemp("halves")

    def half_run(name):
        if not (folder / name).exists():
            paths = [written(each, folder) for each in MATERIALS if (each in SLOW) == (name in SLOW)]
            succeed(python("-m", "mpi4py", PROGRAMS / "cases.py", END / 2, *paths, ranks=2))
        return folder / name

    return half_run


@pytest.mark.parametrize(
    "name", [pytest.param(it, marks=[pytest.mark.slow] * (it in SLOW)) for it in MATERIALS]
)
def test_forms_decay_ranks_and_resuming(name, on_two_ranks, tmp_path):
    case = case_of(name, tmp_path)
    Patch(case.model, 2, strain=0.02).check_forms()

    unbroken = case.run(tmp_path / "whole")
    energies = total_energy(history(tmp_path / "whole"))
    assert (np.diff(energies) < 0).all()

    # The first half is of two ranks, and the second goes on from their checkpoint.
    resumed = apfc.Case.resume(folder := on_two_ranks(name), [f"time.end={END}"])
    table = history(folder)
    np.testing.assert_allclose(total_energy(table), energies, atol=1e-4 * np.ptp(energies), rtol=0)
    x = np.random.default_rng(0).uniform(-25, 25, (case.model.dimension, 50))
    stored = apfc.Results(folder).at()
    assert stored.model == case.model
    conserved = [it.name for it in case.model.scalars if name != "front"]
    fields = ["height"] if name == "front" else ["eta", *conserved, *(f"mu_{it}" for it in conserved)]
    fields += ["stress"] * (not case.model.motion.real) + ["velocity"] * bool(case.model.motion.inertia)
    for field in fields:
        expected = unbroken.sample(x, field)
        for view in (resumed, stored):
            np.testing.assert_allclose(view.sample(x, field), expected, atol=2e-3 * abs(expected).max())
    for field in conserved:
        assert np.ptp(table[f"mean_{field}"]) < 1e-14
        assert table[f"mean_{field}"][-1] == pytest.approx(stored.mean(field), abs=1e-14)
