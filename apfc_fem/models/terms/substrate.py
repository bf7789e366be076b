"""A triangular film on a rigid substrate."""

import math
from collections.abc import Sequence
from functools import reduce
from typing import Annotated, Any

import numpy as np
from numpy.typing import NDArray
from pydantic import PlainValidator

from apfc_fem.core.errors import InputError
from apfc_fem.core.validation import Number, description
from apfc_fem.models.terms.eigenstrain import MOST_MISFIT
from apfc_fem.models.terms.term import Host, Term, Waves

# The highest power (k + 1) j of the amplitudes. Such a coupling has up to 288 sublattices.
HIGHEST_POWER = 12
# Beyond this twist, another vector of the substrate is the nearer one.
MOST_TWIST = 30.0


def _order(value: Any) -> tuple[int, int]:
    entries = list(value) if isinstance(value, list | tuple | np.ndarray) else []
    whole = all(not isinstance(each, bool) and each in range(HIGHEST_POWER + 1) for each in entries)
    if len(entries) != 2 or not whole or not 1 <= (entries[0] + 1) * entries[1] <= HIGHEST_POWER:
        raise ValueError(
            f"must be whole numbers [k, j] with (k + 1) j from 1 to {HIGHEST_POWER}, such as [0, 1] for "
            f"1×1 or [1, 1] for √3×√3, not {value!r}"
        )
    return int(entries[0]), int(entries[1])


def _times(first: tuple[Any, Any], second: tuple[Any, Any]) -> tuple[Any, Any]:
    (a, b), (c, d) = first, second
    return a * c - b * d, a * d + b * c


@description
class Substrate(Term):
    """F gains ∫ V₀ Dₖⱼ Σₘ [(ηₘ*)ᵏ ηₘ₊₁]ʲ + c.c., with Dₖⱼ = ((k + 1)j)! / ((kj)! j!) and ``order`` = (k, j).

    Phases count against the commensurate film. Its vectors are those of the free film times
    1 − ``misfit``, and the free film is turned anticlockwise from it by ``twist`` degrees.
    """

    V0: Number
    misfit: Number = 0.0
    twist: Number = 0.0
    order: Annotated[tuple[int, int], PlainValidator(_order)] = (0, 1)

    def __post_init__(self) -> None:
        if abs(self.misfit) > MOST_MISFIT:
            raise InputError(f"{self.misfit:g} is too large for any film; write 1 % as 0.01", "misfit")
        if abs(self.twist) > MOST_TWIST:
            problem = f"must lie between {-MOST_TWIST:g} and {MOST_TWIST:g} degrees, not {self.twist:g}"
            raise InputError(f"{problem}; the film repeats every 60°", "twist")

    def _check(self, host: Host) -> None:
        if host.lattice != "triangular" or len(host.G) != 3:
            raise InputError('needs lattice = "triangular" with one mode, for its film is a single layer')

    def _parameters(self, host: Host) -> tuple[float, ...]:
        return (self._strength,)

    def _energy(self, waves: Waves, value: Any, parameters: Sequence[Any]) -> Any:
        (k, j), parts, total = self.order, waves.parts, 0
        for m in range(3):
            conjugate, following = (parts[2 * m], -parts[2 * m + 1]), 2 * ((m + 1) % 3)
            product = reduce(_times, [conjugate] * k, (parts[following], parts[following + 1]))
            total += reduce(_times, [product] * j)[0]
        return 2 * parameters[0] * total

    @property
    def _power(self) -> int:
        return (self.order[0] + 1) * self.order[1]

    @property
    def _strength(self) -> float:
        return self.V0 * math.comb(self._power, self.order[1])

    @property
    def _reference(self) -> NDArray:
        """The matrix R of the commensurate vectors Gₘ R."""
        c, s = math.cos(math.radians(self.twist)), math.sin(math.radians(self.twist))
        return (1 - self.misfit) * np.array([[c, -s], [s, c]])

    def _system(self, phi: float) -> str:
        """TT if the film of amplitude ``phi`` has two kinds of hollow to lie in, and HT if one."""
        return "HT" if self.V0 * np.sign(phi) ** self._power < 0 else "TT"

    def _sites(self, phi: float) -> NDArray:
        """The three phases of each sublattice: of each place where the coupling is least."""
        k, j = self.order
        # The coupling goes as Σₘ cos j(θₘ₊₁ − kθₘ), where θ₃ = −θ₁ − θ₂.
        winding = j * np.array([[-k, 1], [-1, -1 - k]])
        count = j * j * (k * k + k + 1)
        turns = np.indices((count, count)).reshape(2, -1).T
        found = []
        for thirds in (0,) if self._system(phi) == "HT" else (1, 2):
            steps = np.rint((3 * turns + thirds) @ np.linalg.inv(winding).T * count).astype(int)
            found.append(np.unique(steps % (3 * count), axis=0) * 2 * np.pi / (3 * count))
        phases = np.concatenate(found)
        return np.column_stack([phases, -phases.sum(axis=1)])

    def _pinning(self, phi: float) -> float:
        """The rate at which a film that is moved a little returns to its site."""
        (k, j), share = self.order, 0.5 if self._system(phi) == "TT" else 1.0
        return share * abs(self._strength * phi ** (self._power - 2)) * j * j * (k * k + k + 1)

    def _lock_in(self, phi: float, constants: NDArray) -> float:
        """The |V₀| at which a wall of the sine-Gordon model costs nothing: P/K = π²ε²/16."""
        (C11, C12, _), C44 = constants[0], constants[2, 2]
        barrier, softest = (0.5, C11 + C44 / 3) if self._system(phi) == "TT" else (4.0, C11)
        potential = barrier * math.comb(self._power, self.order[1]) * abs(phi) ** self._power
        return float((np.pi * self.misfit / 4) ** 2 * (C11 + C12) ** 2 / softest / potential)
