"""What the solver needs to know of a model's equations, and all that it does know."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from apfc_fem.models.energy_law import EnergyLaw


class Conservation(NamedTuple):
    """A field c obeys ∂c/∂t = mobility ∇²μ, where the auxiliary field μ = δL/δc is its potential."""

    field: int
    potential: int
    mobility: float


class Jet(NamedTuple):
    """All fields at a point, as ``value[field]``, ``grad[field][axis]`` and ``hess[field][axis][axis]``."""

    value: Sequence[Any]
    grad: Sequence[Sequence[Any]]
    hess: Sequence[Sequence[Sequence[Any]]] = ()


def dot(first: Sequence[Any], second: Sequence[Any]) -> Any:
    return sum(p * q for p, q in zip(first, second, strict=True))


class Problem(ABC):
    """Real fields u that obey  friction · ∂u/∂t + flow = −δL/δu,  with  L = ∫ local + quadratic + texture.

    The evolving fields come first. The ``auxiliary`` ones follow: they have no friction, so they keep L
    stationary, and L then equals the energy. A ``conserved`` field obeys its own law instead. All
    densities are plain arithmetic on sequences, so that they serve UFL, NumPy and the kernel generator alike.
    """

    dimension: int
    names: tuple[str, ...]  # of all fields, as they appear in output
    evolving: int  # how many fields evolve
    local_fields: int  # how many fields, from the first on, the local density depends on
    friction: NDArray  # for each evolving field; 1 for a conserved one
    weights: NDArray  # for each field, the factor that brings it to a common size in linear solves
    parameters: tuple[float, ...]  # passed to the densities, so that a new value needs no new kernel
    scale: float  # the size of the evolving fields
    fastest_rate: float  # of the local dynamics

    conserved: tuple[Conservation, ...] = ()
    groups: tuple[range, ...] = ()  # the evolving fields that the IMEX scheme solves for together
    media: tuple[Callable[[NDArray], NDArray], ...] = ()  # given functions of position, for quadratic()
    inertial: slice | None = None  # the fields that hold a kinetic energy
    energy_law = EnergyLaw.DECAYS
    scheme = "bdf2"  # the default
    anisotropic = False  # whether the products of two gradients in quadratic() are
    textured = flowing = False  # whether it has these terms

    @property
    def auxiliary(self) -> slice:
        return slice(self.evolving, len(self.names))

    @property
    def waves(self) -> NDArray:
        """The columns of the real parts of complex fields that beat, with one for each amplitude in a row."""
        return np.empty((0, 0), dtype=int)

    @abstractmethod
    def local(self, u: Sequence[Any], parameters: Sequence[Any]) -> Any:
        """The density without gradients. It is at most linear in the auxiliary fields."""

    def coefficients(self, time: float) -> NDArray:
        """The numbers in the quadratic density and in the flow that loads may change."""
        return np.zeros((1, 1))

    @abstractmethod
    def quadratic(
        self, u: Sequence[Any], grad: Sequence[Sequence[Any]], coefficients: Any, media: Sequence[Any]
    ) -> Any:
        """The density that is quadratic in all fields and their gradients, ``grad[field][axis]``.

        It is affine in the values of the ``media``, and they multiply no gradient.
        """

    def texture(self, u: Jet, parameters: Sequence[Any]) -> Any:
        """The rest of the density: of the evolving fields and their gradients, in any way."""
        return 0

    def flow(self, u: Jet, rate: Sequence[Any], w: Jet, parameters: Sequence[Any], coefficients: Any) -> Any:
        """The terms of the weak form that come from no energy, with the test functions ``w``."""
        return 0
