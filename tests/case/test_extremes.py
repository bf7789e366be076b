"""Values that are numbers of the right kind, but would crash, hang, or give a wrong result."""

import numpy as np
import pytest

import apfc_fem as apfc
from apfc_fem.cli import main
from apfc_fem.domain.mesh.base import box_ticks

from support.runs import SMALL_CASE

PERIODIC, B = "domain.boundary=periodic", "burgers = [7.2552, 0]"
BCC = "model.lattice=bcc", "domain.box=[[0, 0, 0], [12, 12, 12]]", "initial={background = 'crystal'}"
LOOP = "center = [0, 0, 0], normal = [0, 0, 1], burgers = [4.443, 4.443, 4.443]"


@pytest.fixture
def path(tmp_path):
    (tmp_path / "mine.toml").write_text(SMALL_CASE)
    return str(tmp_path / "mine.toml")


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        (["model.D=1e-200"], "model.D: must be greater than 0"),
        (["model.C=1e-200"], "model.B: no crystal exists"),
        (["model.D=1e30"], "model.B: no crystal exists"),
        (
            ["model={vectors = [[1, 0], [0, 1], [1e9, 0]], A = 1, B = -0.1, C = 0, D = 1}"],
            "model.vectors: vector 3 is 1e+09 times as long",
        ),
        (["model.C=1000"], "model: with these coefficients the amplitudes change within"),
        (["model.A=1e12"], "domain: is only 160 across"),
        (["domain.box=[[0, 0], [1e-9, 30]]"], "domain: is only 1e-09 across"),
        ([*BCC, PERIODIC, "domain.box[1][0]=0.001"], "domain: is only 0.001 across"),
        (["domain.box=[[1e17, 0], [1.000000000000001e17, 30]]"], "domain: lies too far"),
        (["mesh={h_min = 1e-9, h_max = 30}"], "mesh.h_min: must be at least"),
        (["time.tolerance=1e-30"], "time.tolerance: must be at least"),
        (["solver.threads=1e30"], "solver.threads: must be at most"),
        ([PERIODIC, "initial.grain[0].center=[1e30, 0]"], "initial.grain[0].center: must lie within"),
        (["initial.grain[0].angle=1e30"], "initial.grain[0].angle: must lie between"),
        (["initial.fluctuations.amplitude=1000"], "initial.fluctuations[0].amplitude: is a share"),
        ([PERIODIC, "initial.fluctuations.length=1e-30"], "initial.fluctuations[0].length: is too short"),
        (
            ["initial.front={position = [0, 0], normal = [1, 0], strain = [[1, 0], [0, 0]]}"],
            "initial.front[0].strain: is too large",
        ),
        (
            ["initial.dislocation={position = [0, 0], burgers = [7255, 0]}"],
            "initial.dislocation[0].burgers: is longer than",
        ),
        (
            [PERIODIC, f"initial.dipole={{center = [0, 0], separation = [1e9, 0], {B}}}"],
            "initial.dipole[0]: these dislocations lie 1e+09 apart",
        ),
        (
            [*BCC, PERIODIC, f"initial.loop={{radius = 1000, {LOOP}}}"],
            "initial.loop[0].radius: takes the loop",
        ),
        (
            ["domain.boundary.x={type = 'fixed', displacement = [1e9, 0], ramp = 1}"],
            "domain.boundary.x.displacement: reaches 1e+09",
        ),
        (
            ["domain.boundary.x={type = 'fixed', strain = [[0.01, 0], [0, 0]], ramp = [[0, 0], [1, -1e9]]}"],
            "domain.boundary.x.strain: reaches 1e+07",
        ),
        (
            ["domain.boundary.x={type = 'fixed', displacement = [1, 0], ramp = 1e-9}"],
            "domain.boundary.x.ramp: has only 1e-09",
        ),
        (
            [PERIODIC, "domain.strain=[[0.01, 0], [0, 0]]", "domain.ramp=[[0, 0], [10, 100]]"],
            "domain.ramp: takes the strain to 1,",
        ),
    ],
    ids=lambda value: value.partition(":")[0] if isinstance(value, str) else "",
)
def test_they_are_refused_by_their_key(path, settings, message, capsys):
    assert main(["check", path, "--set", *settings]) == 2
    assert capsys.readouterr().err.startswith(f"error: {message}")


def test_a_vanishing_angle_is_no_angle(path):
    def energy(angle):
        piece = f"initial={{background = 'liquid', bicrystal = {{angle = {angle}, normal = [1, 0]}}}}"
        return apfc.Case(path, [PERIODIC, piece]).simulation().energy()

    assert energy(1e-200) == energy(0)


def test_a_load_may_jump_within_the_shortest_ramp():
    assert apfc.Fixed((1, 0), ramp=[[0, 0], [100, 0], [100.000001, 1]]).ramp[2] == (100.000001, 1)


def test_a_large_box_with_a_tiny_h_min_gets_a_base_mesh_that_fits_in_memory():
    assert len(box_ticks(np.zeros(2), np.full(2, 1e7), 1e-5, 1e7, periodic=False)[0]) < 2e3


@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_noise_in_an_endless_periodic_box_is_refused_without_an_overflow(path):
    assert main(["check", path, "--set", PERIODIC, "domain.box[0][0]=-1e30", "initial.fluctuations={}"]) == 2
