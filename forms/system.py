"""What the solver needs to know of a model's equations, and all that it does know."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, Protocol

from numpy.typing import NDArray

from apfc_fem.models.energy_law import EnergyLaw


class Conservation(NamedTuple):
    """A field c obeys ∂c/∂t = mobility ∇²μ, where the auxiliary field μ = δL/δc is its potential."""

    field: int
    potential: int
    mobility: float


class System(Protocol):
    """Real fields u that obey  friction · ∂u/∂t = −δL/δu,  with  L = ∫ local(u) + quadratic(u, ∇u).

    The evolving fields come first. The rest are auxiliary: they have no friction, so they keep L
    stationary, and L then equals the free energy. A ``conserved`` field obeys its own law instead. Both
    densities are plain arithmetic on sequences, so that they serve UFL, NumPy and the kernel generator alike.
    """

    names: tuple[str, ...]  # of all fields, as they appear in output
    evolving: int  # how many fields evolve
    local_fields: int  # how many fields, from the first on, the local density depends on
    conserved: tuple[Conservation, ...]
    friction: NDArray  # for each evolving field; 1 for a conserved one
    groups: tuple[range, ...]  # the evolving fields that the IMEX scheme solves for together
    weights: NDArray  # for each field, the factor that brings it to a common size in linear solves
    parameters: tuple[float, ...]  # passed to local(), so that a new value needs no new kernel
    media: tuple[Callable[[NDArray], NDArray], ...]  # given functions of position, for quadratic()
    scale: float  # the size of the evolving fields
    fastest_rate: float  # of the local dynamics
    energy_law: EnergyLaw

    def local(self, u: Sequence[Any], parameters: Sequence[Any]) -> Any:
        """The density without gradients. It is at most linear in the auxiliary fields."""

    def coefficients(self, time: float) -> NDArray:
        """The numbers in the quadratic density that loads may change."""

    def quadratic(
        self, u: Sequence[Any], grad: Sequence[Sequence[Any]], coefficients: Any, media: Sequence[Any]
    ) -> Any:
        """The density that is quadratic in all fields and their gradients, ``grad[field][axis]``.

        It is affine in the values of the ``media``, and they multiply no gradient.
        """
