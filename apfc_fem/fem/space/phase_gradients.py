"""The phase gradients of a state, cell by cell, on a mesh that need not resolve its beats."""

import functools
from pathlib import Path
from typing import NamedTuple

import basix
import numpy as np
from numpy.typing import NDArray

from apfc_fem.codegen.compiler import Library, initializer, source
from apfc_fem.core.parallel import together
from apfc_fem.domain.mesh.cells import CELL_TYPE
from apfc_fem.fem.space.carriers import Basis, Carriers
from apfc_fem.fem.space.space import Space
from apfc_fem.initial.state import InitialFields

# The step of the difference that gives ∇η. It is far below any wavelength, so nothing aliases.
NUDGE = 1e-4
# No wave changes faster than this many times its vector. A difference that does has crossed a jump.
FASTEST = 3.0


@functools.lru_cache(maxsize=8)
def phase_gradient_kernel(basis: Basis, degree: int) -> Library:
    count, dim = basis.vectors.shape
    element = basix.create_element(basix.ElementFamily.P, CELL_TYPE[dim], degree)
    tables = {"center": element.tabulate(1, np.full((1, dim), 1 / (dim + 1)))[:, 0, :, 0], **basis.exchanges}
    values = {name: initializer(table) for name, table in tables.items()}
    return Library(
        source(Path(__file__).with_suffix(".c"), dimension=dim, nodes=element.dim, count=count, **values)
    )


def turning(space: Space, carriers: Carriers, rows: NDArray) -> NDArray:
    """Marks [cell, amplitude] wherever the envelope of these amplitudes, on all nodes, could have a zero."""
    marks = np.empty(carriers.wavevectors.shape[:2], dtype=bool)
    kernel = phase_gradient_kernel(carriers.basis, space.degree)
    kernel.turning(len(marks), space.cell_nodes, carriers.factors, carriers.steps, rows, marks)
    return marks


class PhaseGradients(NamedTuple):
    """At the centre of each cell: |ηₘ|², and |ηₘ|²∇θₘ, indexed [cell, amplitude, axis]."""

    squares: NDArray
    weighted: NDArray

    @classmethod
    def of(cls, space: Space, carriers: Carriers, eta: NDArray) -> "PhaseGradients":
        """Of the amplitudes on the owned nodes. Collective."""
        found = cls(np.empty(carriers.wavevectors.shape[:2]), np.empty(carriers.wavevectors.shape))
        geometry = len(space.cell_nodes), space.cell_nodes, space.reference_maps
        waves = carriers.wavevectors, carriers.factors, carriers.steps
        kernel = phase_gradient_kernel(carriers.basis, space.degree)
        kernel.measure(*geometry, *waves, space.halo.spread(eta.view(float)), *found)
        return found

    @classmethod
    def initial(cls, space: Space, initial: InitialFields) -> "PhaseGradients":
        """Those of a state that no mesh has aliased. Collective."""
        nudges = NUDGE * np.eye(space.dimension + 1)[:, 1:]
        with together(space.comm), np.errstate(all="ignore"):
            eta, *nudged = (initial.amplitudes((space.centers + nudge).T).T for nudge in nudges)
            slopes = (np.stack(nudged, axis=-1) - eta[..., None]) / NUDGE
        steepest = FASTEST * np.abs(initial.context.model.G).max() * initial.scales.largest_square**0.5
        smooth = np.abs(slopes).max(axis=(1, 2)) < steepest
        eta, slopes = np.where(smooth[:, None], eta, 0), np.where(smooth[:, None, None], slopes, 0)
        return cls(np.abs(eta) ** 2, (eta.conj()[..., None] * slopes).imag)

    def beats(self, carriers: Carriers, faint: float) -> NDArray:
        """In each cell, the largest wavenumber of the envelopes that these carriers would leave."""
        found = np.empty(len(self.squares))
        kernel = phase_gradient_kernel(carriers.basis, carriers.degree)
        kernel.beats(len(found), *self, carriers.wavevectors, faint, found)
        return found

    def solid(self, faint: float) -> NDArray:
        """1 in each cell of the crystal, and 0 in the liquid."""
        total = self.squares @ np.ones(self.squares.shape[1])
        return total / (total + faint**2)
