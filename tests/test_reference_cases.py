"""The reference cases on two ranks, the large ones up to their first or second time."""

import numpy as np
import pytest

from benchmarks.reference import EXCESS, RELEASED, references

from support.runs import CASES, apfc_fem, energies_at, succeed

# How many of its times each is run to.
TIMES = {"fcc-inclusion": 2, "dilute-3d": 1, "crowded": 2, "four-grains": 1}


@pytest.mark.slow
@pytest.mark.timeout(900)
@pytest.mark.parametrize("name", references())
def test_the_energies_hold(name, tmp_path):
    rows = references()[name]["rows"][: TIMES.get(name)]
    settings = [f"time.end={rows[-1]['time']}", "output.defects=frames"]
    settings += ["mesh.basis=rotated"] * (name == "four-grains")
    result = succeed(
        apfc_fem("run", CASES / f"{name}.toml", "--out", tmp_path, "--set", *settings, ranks=2, timeout=800)
    )
    assert "warning" not in result.stderr
    times, expected, excess = (np.array([row[key] for row in rows]) for key in ("time", "energy", "excess"))
    found = energies_at(tmp_path, times)
    assert (np.abs(found - expected) <= EXCESS * np.abs(excess)).all()
    assert found[0] - found[-1] == pytest.approx(expected[0] - expected[-1], rel=RELEASED)
