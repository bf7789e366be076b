"""The scalars that the mesh follows besides Φ and the phases.

They are the conserved fields, and where there are several solids, the Σ|ηₘ|² that tells each from the
others. A slope counts against the span of its scalar, so a faint wave is resolved as well as a strong one.
"""

import numpy as np
from numpy.typing import NDArray

from apfc_fem.models.amplitude import AmplitudeModel

# A slope asks for the cells of a beat with this wavenumber, per slope over span. By default a P2 cell
# then holds at most a sixth of the span.
WAVENUMBER = 7.5
# A span below this share of the crystal's amplitude is that of a uniform field, with the solver's noise.
FLAT = 1e-5
# The same for a velocity, in core lengths per fastest local time.
CALM = 1e-4


def _marks(model: AmplitudeModel) -> NDArray:
    marks = np.array([*model._marks.values()], dtype=float)
    return marks if len(marks) > 1 else marks[:0]


def follows(model: AmplitudeModel) -> bool:
    """Whether there are any."""
    return bool(model._conserved or len(_marks(model)))


def followed(model: AmplitudeModel, eta: NDArray, conserved: NDArray) -> NDArray:
    """All three have a row for each point."""
    marks = _marks(model)
    return np.hstack([conserved, (eta.real**2 + eta.imag**2) @ marks.T]) if len(marks) else conserved


def spans(model: AmplitudeModel, ranges: NDArray) -> NDArray:
    """``ranges`` are the largest less the least value of each conserved field."""
    solids = [marks @ phi**2 for marks, phi in zip(_marks(model), model._solids.values(), strict=False)]
    return np.append(np.maximum(ranges, FLAT * model._scale), solids)


def velocity_span(model: AmplitudeModel, ranges: NDArray) -> NDArray:
    """The components share one."""
    return np.array(ranges.max(initial=CALM * model._rate * model._core_length))


def as_wavenumber(slopes: NDArray, spans: NDArray) -> NDArray:
    """``slopes`` has the size of each scalar's gradient along its last axis."""
    return WAVENUMBER * (slopes / spans).max(axis=-1, initial=0.0)
