import json

import pytest
from scipy.integrate import solve_ivp

from support.runs import PROGRAMS, SMALL_CASE, apfc_fem, history, python, succeed


def test_a_failure_on_one_rank_is_raised_on_all():
    lines = succeed(python(PROGRAMS / "one_rank_fails.py", "free", ranks=2, timeout=60)).stdout.splitlines()
    assert sorted(lines) == [
        "0 RunError rank 1 failed with ZeroDivisionError: planted",
        "1 ZeroDivisionError planted",
    ]


def test_ranks_that_cannot_be_told_are_aborted():
    result = python(PROGRAMS / "one_rank_fails.py", "stuck", ranks=2, timeout=60)
    assert result.returncode == 1
    assert result.stderr.count("ZeroDivisionError: planted") == 1


def test_a_rank_ends_even_if_mpi_returns_from_its_abort():
    comm = "types.SimpleNamespace(Abort=lambda status: print('asked', status, flush=True))"
    result = python(
        "-c", f"import types, apfc_fem.core.parallel as p; p.abort({comm}); print('went on')", timeout=60
    )
    assert (result.returncode, result.stdout) == (1, "asked 1\n")


def test_tiny_meshes_run_and_resume_on_three_ranks_and_on_one(tmp_path):
    """Equal amplitudes obey dφ/dt = −(Bφ + 2Cφ² + 15Dφ³)."""
    exact = solve_ivp(lambda _, p: -(0.02 * p - p**2 + 5 * p**3), (0, 4), [0.1], rtol=1e-10, atol=0).y[0, -1]
    found = json.loads(succeed(python("-m", "mpi4py", PROGRAMS / "tiny_meshes.py", tmp_path, ranks=3)).stdout)
    assert [cells for cells, _ in found] == [2, 2, 8, 8]
    assert [value for _, value in found] == pytest.approx([exact] * 4, rel=1e-3)


@pytest.mark.parametrize(
    "boundary", [pytest.param("no-flux", marks=pytest.mark.slow), "['periodic', ['fixed', 'free']]"]
)
def test_more_ranks_than_cells(tmp_path, boundary):
    (tmp_path / "case.toml").write_text(SMALL_CASE)
    for ranks in (1, 3):
        arguments = (
            "--out",
            tmp_path / str(ranks),
            "--set",
            "domain.box=[[20, 0], [24, 4]]",
            "time.end=1",
            "initial.grain[0].angle=0",
            f"domain.boundary={boundary}",
        )
        succeed(apfc_fem("run", tmp_path / "case.toml", *arguments, ranks=ranks))
    one, three = history(tmp_path / "1"), history(tmp_path / "3")
    assert three["cells"][-1] == 2
    assert three["energy"][-1] == pytest.approx(one["energy"][-1], rel=1e-4)
