import numpy as np
import pytest
from PIL import Image

import apfc_fem as apfc
from apfc_fem.cli import main

from support.materials import written
from support.models import LATTICES, model_of, solute, xpfc


def test_the_common_tangent_of_liquid_and_crystal():
    diagram = apfc.PhaseDiagram(model_of(density={}))
    (tangent,) = diagram.tangents
    assert tangent.phases == ("liquid", "triangular")
    assert tangent.values == pytest.approx((-0.06066, 0.01383), abs=6e-6)
    assert tangent.potential == pytest.approx(-0.062576, abs=6e-7)
    assert tangent.amplitudes[1] == pytest.approx(0.18769, abs=6e-6)
    assert [diagram.stable(n0) for n0 in (-0.1, 0, 0.1)] == [("liquid",), tangent.phases, ("triangular",)]


@pytest.mark.parametrize("between", [None, (-0.08, 0.1), (-3, 3)])
def test_rising_density_gives_liquid_square_and_triangular(between):
    diagram = apfc.PhaseDiagram(xpfc("triangular-square", density={}), between=between)
    inner = [each for each in diagram.ranges if each.upper > -0.1 and each.lower < 0.1]
    assert [each.phases[0] for each in inner[::2]] == ["liquid", "square", "triangular"]
    ends = [each.lower for each in inner[1:]]
    assert ends == pytest.approx([-0.06977, -0.00118, 0.07522, 0.08756], abs=6e-6)


@pytest.mark.parametrize("between", [(-0.03, 0.1), (-0.026, 0), (-0.1, -0.025)])
@pytest.mark.parametrize("n0", [0, 0.4])
def test_a_window_that_cuts_a_gap_still_shows_it(between, n0):
    diagram = apfc.PhaseDiagram(model_of(density={"n0": n0}), "n0", between)
    assert diagram.stable(-0.025) == ("liquid", "triangular")
    assert diagram.tangents[0].values == pytest.approx((-0.06066, 0.01383), abs=6e-6)


def test_two_solids_of_an_alloy_and_their_eutectic():
    diagram = apfc.PhaseDiagram(model_of(alloy=solute(u=4, Y=-1, alpha=0)))
    (tangent,) = diagram.tangents
    assert tangent.values == pytest.approx((-0.23277, 0.23277), abs=6e-6)
    assert tangent.amplitudes[0] == pytest.approx(0.22975, abs=6e-6)
    assert diagram.changed("B", 0.06).stable(0) == ("liquid",)


def test_a_free_alloy_feels_its_expansion_as_a_lower_Y():
    """Completing the square turns α into −4Aα² in Y."""
    expanding, plain = (
        model_of(alloy=solute(u=4, Y=Y, alpha=a)) for Y, a in ((-1 + 3.92 * 0.04, 0.2), (-1, 0))
    )
    assert apfc.PhaseDiagram(expanding).tangents[0].values == pytest.approx(
        apfc.PhaseDiagram(plain).tangents[0].values
    )


def test_the_lattices_melt_where_theory_says():
    diagram = apfc.PhaseDiagram([model_of(), model_of("bcc-1")], "b", (-0.06, 0.1))
    assert [each.phases for each in diagram.ranges] == [("triangular",), ("bcc",), ("liquid",)]
    assert diagram.ranges[1].upper == pytest.approx(32 * 0.75 / 405, rel=1e-7)
    assert apfc.PhaseDiagram(model_of()).ranges[0].upper == pytest.approx(8 * 0.75 / 135, rel=1e-7)
    assert apfc.PhaseDiagram(xpfc()).ranges[0].upper == pytest.approx(1 - 8 * 0.75 / 135, rel=1e-7)


@pytest.mark.parametrize(
    "key", [it if it.endswith("-1") else pytest.param(it, marks=pytest.mark.slow) for it in LATTICES]
)
def test_its_energies_are_those_of_the_models(key):
    diagram = apfc.PhaseDiagram(model_of(key), "B", (-0.02, 0.04))
    for i in (0, 100, 200):
        expected = model_of(key, B=diagram.values[i]).bulk_energy
        assert diagram.energies[key.split("-")[0]][i] == pytest.approx(expected, rel=1e-9)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: apfc.PhaseDiagram("bcc"), "models: must be a model"),
        (lambda: apfc.PhaseDiagram(model_of(), "psi"), "along: 'psi' is no number of this model"),
        (lambda: apfc.PhaseDiagram(model_of(), "C"), "between: is missing"),
        (lambda: apfc.PhaseDiagram(model_of(), "B", (1, 0)), "between: must rise"),
        (lambda: apfc.PhaseDiagram([model_of(), model_of(B=0)]), "must differ in their lattices"),
        (
            lambda: apfc.PhaseDiagram([model_of(density={}), model_of("bcc-1", A=2, density={})]),
            "same liquid",
        ),
        (lambda: apfc.PhaseDiagram(model_of()).changed("B", 0), "along which the diagram runs"),
        (lambda: apfc.PhaseDiagram(model_of(alloy=solute(Y=-1))).ranges, "falls without bound"),
        (lambda: apfc.PhaseDiagram(model_of()).stable(5), "must lie between"),
    ],
)
def test_refusals(make, message):
    with pytest.raises(apfc.InputError, match=message):
        make()


@pytest.mark.parametrize("more", [[], pytest.param(["--vary", "B", "0", "0.06"], marks=pytest.mark.slow)])
def test_the_command_prints_and_draws(more, tmp_path, capsys):
    arguments = "--between", "-1e-1", "0.1", "--lattices", "triangular", "--to", str(tmp_path / "a.png")
    assert main(["phases", str(written("density", tmp_path)), *arguments, *more]) == 0
    assert "-0.0606615     0.0138308  liquid + triangular  (mu = -0.0625758)" in capsys.readouterr().out
    pixels = np.array(Image.open(tmp_path / "a.png").convert("RGB"))
    assert 0.2 < (pixels == 224).all(axis=2).mean() < 0.5  # the gap, in grey


def test_the_command_gives_other_lattices_their_own_peaks(tmp_path, capsys):
    case = str(written("xpfc", tmp_path))
    assert main(["phases", case, "--set", "model.density={}", "--lattices", "square", "triangular"]) == 0
    assert "0.0752193     0.0875576  square + triangular" in capsys.readouterr().out
    assert main(["phases", case, "--lattices", "fcc"]) == 2
    assert "--lattices: fcc needs a peak at k = 1.1547" in capsys.readouterr().err
