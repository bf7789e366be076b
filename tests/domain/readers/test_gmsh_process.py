import fcntl
import subprocess
import sys
import time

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


# Each program holds a lock for as long as it lives. The first loses its parent, as gmsh doesn't wait for it.
STARTS = """NonBlockingSystemCall "flock -s {0}/lock sh -c 'touch {0}/first; sleep 200'";
SystemCall "{1} flock -s {0}/lock sh -c 'touch {0}/second; sleep 200'";
"""


def started(folder):
    return (folder / "first").exists() and (folder / "second").exists()


def wait_for_their_end(folder):
    with (folder / "lock").open() as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)


@pytest.mark.timeout(100)
def test_the_time_out_ends_the_programs_that_a_script_started(tmp_path, monkeypatch):
    seconds = 2
    while not started(tmp_path):  # on a busy machine, gmsh may not get that far
        monkeypatch.setenv("APFC_FEM_GMSH_SECONDS", str(seconds))
        with pytest.raises(apfc.InputError, match="no mesh after"):
            read(tmp_path, "m.geo", STARTS.format(tmp_path, "timeout 200"))  # which leaves the process group
        seconds *= 2
    wait_for_their_end(tmp_path)


@pytest.mark.timeout(100)
def test_they_end_too_if_the_run_is_killed(tmp_path):
    (tmp_path / "m.geo").write_text(STARTS.format(tmp_path, ""))
    program = (
        "import pathlib, sys, apfc_fem.domain.readers.mesh_files as m; m.read_mesh(pathlib.Path(sys.argv[1]))"
    )
    with subprocess.Popen([sys.executable, "-c", program, tmp_path / "m.geo"]) as run:
        try:
            while not started(tmp_path):
                assert run.poll() is None
                time.sleep(0.05)
        finally:
            run.kill()
    wait_for_their_end(tmp_path)
