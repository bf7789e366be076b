"""Matplotlib figures, and where they go."""

import warnings
from collections.abc import Callable
from typing import Any

from apfc_fem.core.errors import ResultWarning
from apfc_fem.plotting.plot import NOWHERE
from apfc_fem.plotting.target import CURVES, checked_path, drafted, has_screen, in_notebook


def show(draw: Callable[[Any], None], to: object) -> None:
    """Let ``draw`` fill a figure, and put that into a file, a notebook or a window."""
    from matplotlib import pyplot
    from matplotlib.figure import Figure

    path = None if to is None else checked_path(to, CURVES)
    if path is None and not (in_notebook() or has_screen()):
        warnings.warn(NOWHERE, ResultWarning, stacklevel=4)
        return
    figure = (Figure if path else pyplot.figure)(figsize=(9, 6), layout="constrained")
    draw(figure)
    if path is None:
        pyplot.show()
        return
    with drafted(path) as draft:
        figure.savefig(draft, dpi=120)
