"""The history of a run, drawn with Matplotlib."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from apfc_fem.plotting.figures import show

PANELS = {
    "energy": "energy F",
    "dislocations": "dislocations",
    "line_length": "length of the dislocations",
    "mean_height": "mean height",
    "nodes": "nodes",
    "dt": "step",
}


def plot_history(columns: dict[str, NDArray], to: object) -> None:
    def draw(figure: Any) -> None:
        from matplotlib.ticker import MaxNLocator

        names = [name for name in PANELS if name in columns]
        for axes, name in zip(figure.subplots(2, 2, sharex=True).flat, names, strict=False):
            first = int(name == "dt")  # the first row has no step
            # Defects may be known at frames only.
            shown = first + np.flatnonzero(~np.isnan(columns[name][first:]))
            axes.plot(columns["time"][shown], columns[name][shown])
            axes.set(ylabel=PANELS[name], yscale="log" if first and len(columns[name]) > 1 else "linear")
            if name in ("dislocations", "nodes"):
                axes.yaxis.set_major_locator(MaxNLocator(6, integer=True, min_n_ticks=1))
        figure.supxlabel("time")

    show(draw, to)
