import pytest

import apfc_fem as apfc


@pytest.mark.parametrize(("kind", "arguments"), [(apfc.Seeds, (2, 5)), (apfc.Polycrystal, (2,))])
def test_an_angle_without_digits_is_refused_by_its_key(kind, arguments):
    with pytest.raises(apfc.InputError, match=r"^max_angle: must lie between"):
        kind(*arguments, max_angle=1e30)
