import pytest

import apfc_fem as apfc

from support.meshes import read, size

PLATE = 'SetFactory("OpenCASCADE"); Rectangle(1) = {0, 0, 0, 30, 20};\n'
LAUNCHED = ("PMI_FD", "PMI_SIZE", "PMIX_RANK", "OMPI_COMM_WORLD_SIZE", "SLURM_STEP_ID", "PETSC_OPTIONS")


def test_gmsh_is_no_part_of_the_job(tmp_path, monkeypatch):
    names = (*LAUNCHED, "PLATE_WIDTH")
    for name in names:
        monkeypatch.setenv(name, "3")
    script = "".join(f'Printf(StrCat("{name}=", GetEnv("{name}"))) >> "seen";\n' for name in names)
    assert size(read(tmp_path, "m.geo", script + PLATE)) == pytest.approx(600)
    assert (tmp_path / "seen").read_text().split() == [*(f"{name}=" for name in LAUNCHED), "PLATE_WIDTH=3"]


@pytest.mark.parametrize(
    ("seconds", "message"), [("0.5", "no mesh after 0.5 s"), ("soon", "positive number"), ("inf", "positive")]
)
def test_gmsh_has_a_time_out(tmp_path, monkeypatch, seconds, message):
    monkeypatch.setenv("APFC_FEM_GMSH_SECONDS", seconds)
    with pytest.raises(apfc.InputError, match=message):
        read(tmp_path, "m.geo", "Sleep 20;\n" + PLATE)
