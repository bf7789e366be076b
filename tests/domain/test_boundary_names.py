import pytest

import apfc_fem as apfc
from apfc_fem.domain.boundary import by_part


@pytest.mark.parametrize("given", ["côté", "CÔTÉ", "co\u0302te\u0301"])
def test_a_group_is_found_however_its_accents_are_encoded(given):
    assert by_part({given: "free"}, 2, ["Côté"]) == {"default": "no-flux", "Côté": "free"}


def test_groups_that_differ_in_letter_case_alone_are_not_guessed_at():
    assert by_part({"top": "free"}, 2, ["Top", "top"]) == {"default": "no-flux", "top": "free"}
    with pytest.raises(apfc.InputError, match="may mean 'Top' or 'top'"):
        by_part({"TOP": "free"}, 2, ["Top", "top"])


@pytest.mark.parametrize(
    "boundary",
    [
        {"ymin": "no-flux", "rim": "fixed", "y": "free"},
        {"y": "no-flux", "rim": "fixed", "ymin": "free"},
        {"default": "periodic", "rim": "fixed", "y": "free"},
    ],
)
def test_the_later_of_two_parts_is_applied_later(boundary):
    order = list(by_part(boundary, 2, ["rim"]))
    assert order[0] == "default"
    assert order.index("rim") < order.index("ymin")
