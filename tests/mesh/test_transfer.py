import pytest

from support.runs import PROGRAMS, python, succeed


@pytest.mark.parametrize("ranks", [1, 3])
def test_transfer_is_exact_for_polynomials_and_never_invents_a_value(ranks):
    assert (
        succeed(python("-m", "mpi4py", PROGRAMS / "transfer.py", ranks=ranks)).stdout.count("checked")
        == ranks
    )


def test_rebuilds_free_their_communicators():
    succeed(python("-m", "mpi4py", PROGRAMS / "rebuilds.py", ranks=2))
