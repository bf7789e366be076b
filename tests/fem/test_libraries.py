import pytest

from support.runs import PROGRAMS, python, succeed


@pytest.mark.parametrize("ranks", [2, pytest.param(3, marks=pytest.mark.slow)])
def test_dolfinx_and_petsc_do_what_we_rely_on(ranks):
    succeed(python("-m", "mpi4py", PROGRAMS / "libraries.py", ranks=ranks, timeout=120))
