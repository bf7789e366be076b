import os

import pytest

from support.runs import PROGRAMS, ROOT, python, succeed


@pytest.mark.parametrize("ranks", [1, 3])
def test_transfer_is_exact_for_polynomials_and_never_invents_a_value(ranks):
    assert (
        succeed(python("-m", "mpi4py", PROGRAMS / "transfer.py", ranks=ranks)).stdout.count("checked")
        == ranks
    )


def test_rebuilds_free_their_communicators(tmp_path):
    environment = os.environ | {"PYTHONPATH": str(ROOT)}
    succeed(python("-m", "mpi4py", PROGRAMS / "rebuilds.py", tmp_path, ranks=2, env=environment))
