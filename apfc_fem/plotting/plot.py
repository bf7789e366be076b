"""One picture: into a file, a notebook or a window."""

import sys
from typing import Any

from apfc_fem.analysis.derived_fields import DerivedFields
from apfc_fem.core.parallel import together, warn
from apfc_fem.plotting.colors import color_limits
from apfc_fem.plotting.options import PlotOptions
from apfc_fem.plotting.sketch import Sketch, make_sketch
from apfc_fem.plotting.target import STILLS, checked_path, drafted, has_screen, in_notebook, require_opengl

NOWHERE = 'there is no screen to draw on; name a file, as in to="picture.png"'


def plot(derived: DerivedFields, options: PlotOptions, to: object) -> None:
    """Collective."""
    comm, path = derived.state.space.comm, None if to is None else checked_path(to, STILLS)
    sketch = make_sketch(derived, options)
    with together(comm):
        if comm.rank > 0:
            return
        if path is None and not (in_notebook() or has_screen()):
            warn(comm, NOWHERE)
            return
        painter = new_painter(options, color_limits(options, [sketch]))
        if path is not None:
            with drafted(path) as draft:
                rendered(painter, sketch).save(draft, quality=95)
        elif in_notebook():
            sys.modules["IPython.display"].display(rendered(painter, sketch))
        else:
            painter.paint(sketch, on_screen=True).show()


def new_painter(options: PlotOptions, limits: tuple[float, float]) -> Any:
    require_opengl()
    from apfc_fem.plotting.painter import Painter

    return Painter(options, limits)


def rendered(painter: Any, sketch: Sketch) -> Any:
    """As an image of Pillow's."""
    from PIL import Image

    plotter = painter.paint(sketch)
    try:
        return Image.fromarray(plotter.screenshot(return_img=True))
    finally:
        plotter.close()
