"""A network of dislocations depends on the field alone, and a run says when it can't be traced."""

import json
import warnings
from collections import Counter

import numpy as np
import pytest

import apfc_fem as apfc

from support.models import STABLE_SOLID, model_of
from support.runs import PROGRAMS, python, succeed

MODEL, CELL = model_of("bcc-1"), 2 * np.pi * np.sqrt(2)
SIDE, DEPTH = 100, 60
BOX = apfc.Box((0, 0, 0), (SIDE, SIDE, DEPTH), "periodic")
TWIST, SHIFT = 10.196, (26.3, 17.9, 1.2)


def families(lines):
    lengths = Counter()
    for line in lines:
        lengths[tuple(np.rint(2 * line.burgers / CELL).astype(int).tolist())] += line.length
    return dict(lengths)


def summary(lines):
    return np.array(sorted([*line.burgers.round(6), line.length] for line in lines))


@pytest.fixture(scope="module")
def relaxed():
    """Twist boundaries at z = 0 and 30: ½⟨111⟩ squares, whose corners are tied by ⟨100⟩ lines."""
    boundary = apfc.Crystal(apfc.Bicrystal(TWIST, (0, 0, 1), axis=(0, 0, 1)))
    sim = apfc.Simulation(MODEL, BOX, boundary, solver=apfc.SolverOptions(method="spectral"))
    sim.run(100)
    return sim


def shifted(relaxed, shift, model=MODEL, box=BOX, h=10):
    """The same field on finite elements, whose mesh repeats every 2h."""
    mesh = apfc.MeshOptions(h_min=h, h_max=h)
    return apfc.Simulation(model, box, lambda x: relaxed.sample(x - np.reshape(shift, (3, 1))), mesh=mesh)


@pytest.fixture(scope="module")
def stored(relaxed, tmp_path_factory):
    sim, folder = shifted(relaxed, SHIFT), tmp_path_factory.mktemp("twist")
    sim.run(0, [apfc.XDMFOutput(folder, every=1)])
    return sim, folder


def test_a_frame_has_the_lines_of_its_run(stored):
    sim, folder = stored
    live, frame = sim.dislocations(), apfc.Results(folder).at().dislocations()
    np.testing.assert_allclose(summary(frame), summary(live), atol=1e-6)


@pytest.mark.slow
def test_three_ranks_find_the_lines_of_one(stored):
    sim, folder = stored
    found = json.loads(succeed(python(PROGRAMS / "network.py", folder, ranks=3, timeout=150)).stdout)
    np.testing.assert_allclose(found, summary(sim.dislocations()), atol=1e-6)


def test_families_that_symmetry_makes_equal_are_equal(relaxed):
    lines = relaxed.dislocations()
    assert len(lines) == 2 * 4 * (4 + 2)  # boundaries, squares in each, and their sides and ties
    lengths = families(lines)
    halves = [lengths[1, y, z] for y in (-1, 1) for z in (-1, 1)]
    assert halves == pytest.approx([np.mean(halves)] * 4, rel=0.02)
    assert lengths[2, 0, 0] == pytest.approx(lengths[0, 2, 0], rel=0.02)


def test_a_shift_by_whole_cells_changes_no_line(relaxed, stored):
    moved = shifted(relaxed, np.add(SHIFT, (20, 60, 40)))
    np.testing.assert_allclose(summary(moved.dislocations()), summary(stored[0].dislocations()), rtol=1e-3)


@pytest.mark.parametrize("shift", [SHIFT, (33.1, 16.4, 22)])
def test_a_shift_by_part_of_a_cell_keeps_the_network_and_its_lengths(relaxed, shift):
    before, after = relaxed.dislocations(), shifted(relaxed, shift).dislocations()
    assert len(after) == len(before)
    assert sum(families(after).values()) == pytest.approx(sum(families(before).values()), rel=0.01)
    assert families(after) == pytest.approx(families(before), rel=0.02)


def test_a_110_twist_boundary_is_a_net_of_hexagons_wherever_it_lies():
    turn = np.array([[1, -1, 0], [0, 0, -(2**0.5)], [1, 1, 0]]) / 2**0.5
    model = apfc.Model(vectors=MODEL.G @ turn.T, **STABLE_SOLID)
    box = apfc.Box((0, 0, 0), (120, 120 * 2**0.5, DEPTH), "periodic")
    boundary = apfc.Crystal(apfc.Bicrystal(8.493, (0, 0, 1), axis=(0, 0, 1)))
    sim = apfc.Simulation(model, box, boundary, solver=apfc.SolverOptions(method="spectral"))
    sim.run(200)
    before, after = sim.dislocations(), shifted(sim, SHIFT, model, box).dislocations()
    for lines in (before, after):
        assert set(Counter(end for line in lines for end in line.junctions).values()) == {3}
    assert families(after) == pytest.approx(families(before), rel=0.04)


def test_a_twist_boundary_has_the_content_of_franks_formula(stored):
    """Per area, Σ ∫ dl ⊗ b is ±2 sin(Θ/2) along both axes of the boundary, and else 0."""
    lines, contents = stored[0].dislocations(), []
    for height in (SHIFT[2], SHIFT[2] + DEPTH / 2):
        own = [line for line in lines if abs((line.points[2, 0] - height + 5) % DEPTH - 5) < 5]
        contents.append(sum(np.outer(np.diff(it.points).sum(axis=1), it.burgers) for it in own) / SIDE**2)
    frank = 2 * np.sin(np.radians(TWIST / 2))
    expected = np.sign(contents[0][0, 0]) * frank * np.diag([1, 1, 0])
    np.testing.assert_allclose(contents, [expected, -expected], atol=0.03 * frank)


def dense_twist(spacing, dip=0.0):
    """Two boundaries with ⟨100⟩ lines this far apart, in which all amplitudes are lower by ``dip``."""

    def twisted(x, eta):
        across = np.sin(2 * np.pi * (x[2] - 3) / 48)
        share, turn = (1 + np.tanh(3 * across)) / 2, np.array([-x[1], x[0], 0 * x[2]]) * CELL / spacing / 2
        beat = np.exp(1j * MODEL.G @ turn)
        return eta * (share * beat + (1 - share) / beat) * (1 - dip * np.exp(-((2 * across) ** 2)))

    box = apfc.Box((0, 0, 0), (2 * spacing, 2 * spacing, 48), "periodic")
    return apfc.Simulation(MODEL, box, apfc.Crystal(twisted), solver=apfc.SolverOptions(method="spectral"))


def test_a_run_says_once_that_its_cores_overlap(tmp_path):
    sim = dense_twist(20)
    with warnings.catch_warnings(record=True, action="always") as caught:
        sim.run(60, [apfc.HistoryOutput(tmp_path)])
        sim.run(61, [apfc.HistoryOutput(tmp_path / "later")])
    assert [it.category for it in caught if "overlap too much" in str(it.message)] == [apfc.ResultWarning]
    with pytest.warns(apfc.ResultWarning, match="overlap too much"):
        sim.dislocations()


@pytest.mark.parametrize("angle", [27, 30, 38])
def test_junctions_that_stand_for_several_are_warned_of(angle):
    """The ½⟨111⟩ squares have shrunk to the size of a core."""
    side = CELL / np.sin(np.radians(angle / 2))
    boundary = apfc.Crystal(apfc.Bicrystal(angle, (0, 0, 1), axis=(0, 0, 1)))
    box = apfc.Box((0, 0, 0), (side, side, 48), "periodic")
    sim = apfc.Simulation(MODEL, box, boundary, solver=apfc.SolverOptions(method="spectral"))
    sim.run(100)
    for state in (sim, shifted(sim, SHIFT, box=box, h=4)):
        with pytest.warns(apfc.ResultWarning) as caught:
            state.dislocations()
        assert any("overlap too much" in str(it.message) for it in caught)


def test_a_boundary_with_no_crystal_between_its_cores_is_warned_of():
    with pytest.warns(apfc.ResultWarning) as caught:
        dense_twist(20, dip=0.5).dislocations()
    assert any("overlap too much" in str(it.message) for it in caught)


def test_cores_that_have_not_formed_are_warned_of():
    with pytest.warns(apfc.ResultWarning) as caught:
        dense_twist(50).dislocations()
    assert any("haven't formed" in str(it.message) for it in caught)
