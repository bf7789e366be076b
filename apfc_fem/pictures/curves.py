"""The history of a run, drawn with Matplotlib."""

import warnings

import numpy as np
from numpy.typing import NDArray

from apfc_fem.errors import ResultWarning
from apfc_fem.pictures.plot import NOWHERE
from apfc_fem.pictures.target import CURVES, checked_path, drafted, has_screen, in_notebook

PANELS = {
    "energy": "energy F",
    "dislocations": "dislocations",
    "line_length": "length of the dislocations",
    "nodes": "nodes",
    "dt": "step",
}


def plot_history(columns: dict[str, NDArray], to: object) -> None:
    from matplotlib import pyplot
    from matplotlib.figure import Figure
    from matplotlib.ticker import MaxNLocator

    path = None if to is None else checked_path(to, CURVES)
    if path is None and not (in_notebook() or has_screen()):
        warnings.warn(NOWHERE, ResultWarning, stacklevel=3)
        return
    names = [name for name in PANELS if name in columns]
    figure = (Figure if path else pyplot.figure)(figsize=(9, 6), layout="constrained")
    for axes, name in zip(figure.subplots(2, 2, sharex=True).flat, names, strict=False):
        first = int(name == "dt")  # the first row has no step
        shown = first + np.flatnonzero(
            ~np.isnan(columns[name][first:])
        )  # defects may be known at frames only
        axes.plot(columns["time"][shown], columns[name][shown])
        axes.set(ylabel=PANELS[name], yscale="log" if first and len(columns[name]) > 1 else "linear")
        if name in ("dislocations", "nodes"):
            axes.yaxis.set_major_locator(MaxNLocator(6, integer=True, min_n_ticks=1))
    figure.supxlabel("time")
    if path is None:
        pyplot.show()
        return
    with drafted(path) as draft:
        figure.savefig(draft, dpi=120)
