import pytest

import apfc_fem as apfc
from apfc_fem.domain.boundary import by_part

from support.models import model_of


@pytest.mark.parametrize(
    "boundary",
    [
        ["periodic", ["fixed", "free"]],
        {"x": "periodic", "ymin": apfc.Fixed(), "ymax": "free"},
        {"default": "Periodic", "Y": "free", "ymin": {"type": "fixed"}},
    ],
)
def test_ways_to_say_the_same(boundary):
    parts = by_part(apfc.Box((0, 0), (1, 1), boundary).boundary, 2, [])
    assert parts == {
        "default": "no-flux",
        "xmin": "periodic",
        "xmax": "periodic",
        "ymin": apfc.Fixed(),
        "ymax": "free",
    }


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"boundary": ["free"]}, "one for each of the 2 axes"),
        ({"boundary": [["periodic", "free"], "free"]}, "xmin: is periodic, so xmax must be too"),
        ({"boundary": {"top": "free"}}, "top: names no part"),
        ({"boundary": {"zmin": "free"}}, "zmin: names no part"),
        ({"boundary": {"x": {"displacement": [0, 1]}}}, r"boundary\.x\.type: is missing"),
        ({"boundary": {"x": {"type": "free", "strain": 1}}}, 'strain: only a "fixed" wall'),
        ({"boundary": {"type": "fixed", "displacment": [0, 1]}}, 'did you mean "displacement"'),
        ({"boundary": {"type": "fixed", "displacement": [0, 1, 0]}}, "displacement: has 3 entries"),
        ({"boundary": {"type": "fixed", "ramp": 5}}, "ramp: has nothing to act on"),
        ({"boundary": ["periodic", apfc.Fixed(strain=[[0, 0], [0.01, 0]])]}, "differently on the two faces"),
        ({"boundary": ["periodic", apfc.Fixed(lambda x, t: 0.01 * x)]}, "differs on the two faces"),
        ({"strain": [[0.01, 0], [0, 0]]}, "strain: needs a periodic axis"),
        ({"boundary": "periodic", "strain": 0.01}, "strain: must be a square matrix"),
        ({"boundary": "periodic", "strain": [[1, 0], [0, 0]]}, "1 % as 0.01"),
        (
            {"boundary": "periodic", "strain": [[0, 0], [0, 0]], "ramp": [[5, 0], [1, 1]]},
            "ramp: .*rising times",
        ),
    ],
)
def test_bad_boundaries(options, message):
    with pytest.raises(apfc.InputError, match=message):
        apfc.Simulation(model_of(), apfc.Box((0, 0), (9, 9), **options), apfc.Crystal())
