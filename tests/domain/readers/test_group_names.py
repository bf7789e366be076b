import pytest

from support.files import on_mesh, runs_twice

ABAQUS = """*NODE
1, 0, 0, 0
2, 30, 0, 0
3, 30, 30, 0
4, 0, 30, 0
*ELEMENT, TYPE=CPS3
1, 1, 2, 3
2, 1, 3, 4
*ELEMENT, TYPE=T2D2
3, 1, 2
*ELSET, ELSET={}
3
"""


@pytest.mark.parametrize("name", ['"my set"', 'a"b', "a\\\\b", "a\\"])
def test_quotes_in_the_name_of_a_group_come_through_the_record(name, tmp_path):
    (tmp_path / "plate.inp").write_text(ABAQUS.format(name))
    runs_twice(tmp_path, on_mesh("plate.inp", name))
