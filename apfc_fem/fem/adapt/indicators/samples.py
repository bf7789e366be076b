"""A state on a block of a regular grid: a tile of an initial state, or some rows of a grid method."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar

import numpy as np
from numpy.typing import NDArray

from apfc_fem.fem.adapt.tiles import steepness
from apfc_fem.models.base import BaseModel
from apfc_fem.models.terms.local_fields import PointValues


@dataclass(eq=False)
class Samples:
    """The fields have a row for each point. They may be NaN outside the domain.

    Attributes:
        ranges: Those of the components of the whole state.
        faint: The amplitude of the liquid.
        exact_gradient: Gives ∇η, indexed [axis, point, amplitude], if that needs no neighbours.
        has_carriers: Whether the mesh will have carriers.
    """

    model: BaseModel
    shape: tuple[int, ...]
    steps: NDArray
    points: NDArray
    time: float
    eta: NDArray
    scalars: NDArray
    velocity: NDArray
    ranges: NDArray
    faint: float
    exact_gradient: Callable[[], NDArray] | None = None
    has_carriers: bool = False
    noise: ClassVar[float] = 0.0  # of solves

    @property
    def values(self) -> PointValues:
        return PointValues(np.ascontiguousarray(self.eta), self.scalars, self.points, self.time)

    def gradient_norm(self, values: NDArray) -> NDArray:
        """The size of the gradient of a scalar."""
        return np.nan_to_num(steepness(values.reshape(self.shape), self.steps).ravel())

    @cached_property
    def squares(self) -> NDArray:
        return self.eta.real**2 + self.eta.imag**2

    @cached_property
    def Phi(self) -> NDArray:
        return self.squares @ np.full(self.eta.shape[1], 2.0)

    @cached_property
    def weighted_phase_gradients(self) -> NDArray:
        """|ηₘ|²∇θₘ, indexed [axis, point, amplitude]."""
        if self.exact_gradient:
            gradient = self.exact_gradient()
        else:
            block = self.eta.reshape(*self.shape, -1)
            gradient = np.array(np.gradient(block, *self.steps, axis=tuple(range(len(self.shape)))))
        return np.nan_to_num((self.eta.conj() * gradient.reshape(len(gradient), *self.eta.shape)).imag)

    @cached_property
    def wavenumber(self) -> NDArray:
        """The largest |∇θₘ|, which fades to 0 in the liquid."""
        sizes = np.sqrt((self.weighted_phase_gradients**2).sum(axis=0))
        return np.nan_to_num(sizes / (self.squares + self.faint**2)).max(axis=1)

    @cached_property
    def phase_gradients(self) -> NDArray:
        """∇θₘ, indexed [axis, point, amplitude]."""
        return np.nan_to_num(self.weighted_phase_gradients / (self.squares + (1e-3 * self.faint) ** 2))

    @cached_property
    def wavevector_gradient(self) -> NDArray:
        """The largest gradient of any ∇θₘ, which fades to 0 in the liquid."""
        norms = [[self.gradient_norm(each) for each in along.T] for along in self.phase_gradients]
        rises = np.linalg.norm(norms, axis=0)
        return np.nan_to_num(rises.T * (self.squares / (self.squares + self.faint**2)) ** 2).max(axis=1)
