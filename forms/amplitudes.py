"""What the systems of all amplitude models share."""

from abc import abstractmethod
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from apfc_fem.forms.problem import Conservation, Jet, Problem, dot
from apfc_fem.models.amplitude import AmplitudeModel
from apfc_fem.models.scales import Scales


class AmplitudeProblem(Problem):
    """The first ``parts`` fields make up the amplitudes, and the conserved fields follow.

    Phases count against the vectors qₘ = Gₘ R, where R is ``reference(time)``; a uniform strain ε
    makes it 1 − ε. The parameters are the model's, then β, and then any of the system's own.

    Attributes:
        velocity: The place of its components among the fields, if there is one.
        real: Whether the parts are real fields, rather than the two of each complex one.
        paired: Whether each has an auxiliary field.
    """

    parts: int
    velocity, real, paired = slice(0, 0), False, True

    def __init__(
        self,
        model: AmplitudeModel,
        reference: Callable[[float], NDArray] | None = None,
        eigenstrain: Callable[[NDArray], NDArray] | None = None,
        scales: Scales | None = None,
    ) -> None:
        self.model: AmplitudeModel = model
        self.eigenstrain, self.scales = eigenstrain, scales or model._scales
        self.dimension, self.scale, self.textured = model.dimension, model._scale, model.beta != 0
        self.reference = reference or (lambda _: np.eye(model.dimension))
        self.squares, self.stiffness = (model.G**2).sum(axis=1), model._stiffness
        self.parameters = (*model._parameters, model.beta)
        self.fastest_rate = self.scales.rate * float(self.squares.max())
        self._lay_out()

    def _lay_out(self) -> None:
        """Set all that depends on which fields there are."""
        raise NotImplementedError

    @property
    def local_rates(self) -> NDArray:
        """For each amplitude or real field, a typical second derivative of the local density, halved."""
        return self.scales.rate / 2 * (self.model._shapes**2).sum(axis=0)

    def _name_fields(self, parts: Sequence[str], auxiliary: Sequence[str], more: Sequence[str] = ()) -> None:
        """``more`` fields evolve after the conserved ones. The potentials follow the ``auxiliary`` ones."""
        fields = self.model._conserved
        self.names = (
            *parts,
            *(it.name for it in fields),
            *more,
            *auxiliary,
            *(f"mu_{it.name}" for it in fields),
        )
        self.parts, self.evolving = len(parts), len(parts) + len(fields) + len(more)
        first = len(self.names) - len(fields)
        self.conserved = tuple(
            Conservation(self.parts + i, first + i, it.mobility) for i, it in enumerate(fields)
        )
        self.weights, self.friction = np.ones(len(self.names)), np.ones(self.evolving)
        self.weights[first:] = 1 / np.maximum(self.scales.curvatures, self.scales.rate)

    @abstractmethod
    def split(self, values: NDArray) -> tuple[NDArray, NDArray]:
        """The complex amplitudes and the conserved fields, from rows of the fields or of their rates."""

    @abstractmethod
    def pack(self, eta: NDArray, conserved: NDArray) -> NDArray:
        """The reverse, for a state at rest: rows of the evolving fields."""

    @abstractmethod
    def rho(self, values: NDArray) -> NDArray:
        """ρₘ, as far as it is among the fields."""

    @property
    def waves(self) -> NDArray:
        """A row for η, and one for ρ."""
        return np.add.outer([0, self.evolving], np.arange(0, 0 if self.real else self.parts, 2))

    def potentials(self, values: NDArray) -> NDArray:
        """δF/δc of each conserved field."""
        return values[:, [law.potential for law in self.conserved]]

    def darcy_mobility(self, shift: float) -> NDArray:
        """The mobility that a flow through the crystal adds to each conserved field, at this shift."""
        return np.zeros(len(self.conserved))

    def vectors(self, time: float) -> NDArray:
        """qₘ, a row for each amplitude."""
        return self.model.G @ self.reference(time)

    def expanded(self, fields: Sequence[Any]) -> Sequence[Any]:
        """Re η₁, Im η₁, Re η₂, …, and then the conserved fields."""
        return fields[: self.parts + len(self.conserved)]

    def _capillary(self, grad: Sequence[Sequence[Any]]) -> Any:
        """Σ κ|∇c|²/2."""
        return sum(
            it.stiffness / 2 * dot(grad[i], grad[i]) for i, it in enumerate(self.model._conserved, self.parts)
        )

    def _beta(self, parameters: Sequence[Any]) -> Any:
        return parameters[len(self.model._parameters)]

    def slopes_of_order(self, u: Jet) -> list[Any]:
        """∇Φ."""
        count = 2 * len(self.model.G)
        eta = self.expanded(u.value)[:count]
        return [4 * dot(eta, self.expanded(slopes)[:count]) for slopes in zip(*u.grad, strict=True)]

    def texture(self, u: Jet, parameters: Sequence[Any]) -> Any:
        slopes = self.slopes_of_order(u)
        return self._beta(parameters) / 4 * dot(slopes, slopes)
