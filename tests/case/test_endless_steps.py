import pytest

import apfc_fem as apfc

from support.runs import SMALL_CASE


def test_a_step_that_can_never_reach_the_end_is_refused(tmp_path):
    (tmp_path / "mine.toml").write_text(SMALL_CASE)
    with pytest.raises(apfc.InputError, match=r"^time\.dt: is lost in the round-off"):
        apfc.Case(tmp_path / "mine.toml", "time.dt=1e-30")
