"""Amplitudes that a velocity carries along: what mechanical equilibrium and hydrodynamics share."""

from abc import abstractmethod
from collections.abc import Sequence
from functools import cached_property
from typing import Any

from apfc_fem.forms.problem import Jet, dot
from apfc_fem.forms.split import SplitProblem

# A complex number in plain arithmetic. dot() of two is Re z*w.
Pair = Sequence[Any]


def plus(z: Pair, w: Pair) -> Pair:
    return z[0] + w[0], z[1] + w[1]


def times_i(factor: Any, z: Pair) -> Pair:
    return -factor * z[1], factor * z[0]


def complex_field(u: Jet, first: int) -> tuple[Pair, list[Pair]]:
    """The value and the derivatives of the one whose real part is the field ``first``."""
    return u.value[first : first + 2], list(zip(*u.grad[first : first + 2], strict=True))


def divergence(v: Jet) -> Any:
    return sum(slopes[i] for i, slopes in enumerate(v.grad))


class FlowProblem(SplitProblem):
    """∂ηₘ/∂t + Tₘv = −mobility |Gₘ|² gₘ, with gₘ = δF/δηₘ*, and v feels the force 2 Re Σₘ Tₘᴴgₘ.

    The first equation gives gₘ at every point, so it needs no field of its own. Both are then variations
    of one dissipation, ∫ Σₘ |∂ηₘ/∂t + Tₘv|² / mobility |Gₘ|², and the work of the force is just the energy
    that the flow takes from the crystal, on any mesh.
    """

    flowing = True
    mass = 0.0  # a typical mass density

    @abstractmethod
    def carried(self, eta: Pair, slopes: Sequence[Pair], q: Sequence[Any], v: Jet) -> Pair:
        """Tₘv."""

    @abstractmethod
    def viscous(self, v: Jet, w: Jet, parameters: Sequence[Any]) -> Any:
        """The weak form of the viscous force."""

    @property
    @abstractmethod
    def viscosity(self) -> float:
        """The one against shear."""

    @property
    def unrest(self) -> float:
        """Under tension, waves from node to node grow at most at this rate times the strain."""
        return self.modulus / max(self.viscosity, (self.mass * self.modulus) ** 0.5)

    @cached_property
    def modulus(self) -> float:
        """The largest of the crystal."""
        return float(self.model.elastic_constants.max())

    @property
    def drag(self) -> float:
        """The friction on a velocity that slips through the crystal, as a mean over its directions."""
        return 2 * self._own(self.parameters)[0] * float((self.model.amplitudes**2).sum()) / self.dimension

    def moving(self, u: Jet) -> Jet:
        """The velocity."""
        return Jet(u.value[self.velocity], u.grad[self.velocity])

    def vector(self, m: int, coefficients: Any) -> list[Any]:
        return [coefficients[m, i] for i in range(self.dimension)]

    def flow(self, u: Jet, rate: Sequence[Any], w: Jet, parameters: Sequence[Any], coefficients: Any) -> Any:
        v, push, total = self.moving(u), self.moving(w), 0
        for m, square in enumerate(self.squares.tolist()):
            amplitude, q, own = complex_field(u, 2 * m), self.vector(m, coefficients), slice(2 * m, 2 * m + 2)
            moved, tested = (self.carried(*amplitude, q, each) for each in (v, push))
            total += 2 / square * (dot(moved, w.value[own]) + dot(plus(rate[own], moved), tested))
        return total * self._own(parameters)[0] + self.viscous(v, push, parameters)

    def _own(self, parameters: Sequence[Any]) -> Sequence[Any]:
        """Those after β. The first is the inverse of the mobility."""
        return parameters[len(self.model._parameters) + 1 :]
