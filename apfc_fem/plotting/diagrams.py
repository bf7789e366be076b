"""Phase diagrams, drawn with Matplotlib."""

from collections import Counter, defaultdict
from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from apfc_fem.models.thermo.coexistence import LIQUID, Range, Tangent
from apfc_fem.plotting.figures import show

COEXISTING = "0.88"
LIGHT = ("#a6cee3", "#fdbf6f", "#b2df8a", "#fb9a99", "#cab2d6", "#ffff99")


def plot_energies(
    along: str,
    values: NDArray,
    energies: dict[str, NDArray],
    tangents: list[Tangent],
    ranges: list[Range],
    to: object,
) -> None:
    """The liquid's energy is taken off, for its curvature would hide all else. Tangents then curve."""

    def draw(figure: Any) -> None:
        axes, liquid = figure.subplots(), energies[LIQUID]
        for name, energy in energies.items():
            axes.plot(values, energy - liquid, label=name)
        for i, tangent in enumerate(tangents):
            x = np.linspace(*np.clip(tangent.values, values[0], values[-1]))
            line = tangent.energies[0] + tangent.potential * (x - tangent.values[0])
            label = None if i else "common tangent"
            axes.plot(
                x, line - np.interp(x, values, liquid), "k--", marker="o", markevery=[0, -1], label=label
            )
        for lower, upper, phases in ranges:
            axes.axvspan(
                lower, upper, facecolor=COEXISTING if len(phases) > 1 else "white", edgecolor="0.6", zorder=0
            )
            place = {"xycoords": axes.get_xaxis_transform(), "ha": "center", "va": "bottom", "rotation": 90}
            axes.annotate(" + ".join(phases), ((lower + upper) / 2, 0.02), color="0.3", **place)
        axes.set(xlabel=along, ylabel="energy density, less the liquid's", xlim=values[[0, -1]])
        figure.legend(loc="outside upper center", ncols=5)

    show(draw, to)


def plot_regions(along: str, vary: str, rows: NDArray, lines: Iterable[list[Range]], to: object) -> None:
    """``lines`` has the ranges at each value in ``rows``."""

    def draw(figure: Any) -> None:
        axes, colors = figure.subplots(), dict[tuple[str, ...], str]()
        regions: dict[Any, NDArray] = defaultdict(lambda: np.full((2, 2 * len(rows) - 1), np.nan))
        for row, line in enumerate(lines):
            seen: Counter[tuple[str, ...]] = Counter()
            for lower, upper, phases in line:
                regions[phases, seen[phases]][:, 2 * row] = lower, upper
                seen[phases] += 1
        heights = np.linspace(rows[0], rows[-1], 2 * len(rows) - 1)
        for (phases, _), bounds in regions.items():
            # A region that ends between two rows reaches halfway, where the next one meets it.
            below, above = bounds[:, :-1:2], bounds[:, 2::2]
            bounds[:, 1::2] = (np.fmin(below, above) + np.fmax(below, above)) / 2
            color = (
                COEXISTING if len(phases) > 1 else colors.setdefault(phases, LIGHT[len(colors) % len(LIGHT)])
            )
            axes.fill_betweenx(heights, *bounds, facecolor=color, edgecolor="black")
        for phases, color in colors.items():
            axes.fill([], [], color=color, label=phases[0])
        if any(len(phases) > 1 for phases, _ in regions):
            axes.fill([], [], color=COEXISTING, label="two phases")
        axes.margins(0)
        axes.set(xlabel=along, ylabel=vary, ylim=rows[[0, -1]])
        figure.legend(loc="outside upper center", ncols=5)

    show(draw, to)
