"""The fastest rates and the shortest lengths of a model, in the uniform states that a run will meet."""

from collections.abc import Collection, Sequence
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from apfc_fem.core.errors import InputError
from apfc_fem.crystal import bulk
from apfc_fem.models.thermo.coexistence import Spinodal, Tangent, default_window, isotherm

if TYPE_CHECKING:
    from apfc_fem.models.amplitude import AmplitudeModel

# Amplitudes are meant to vary slowly. This is 1/300 of the spacing of the planes, so it takes a slip.
SHORTEST_CORE = 0.02
# The step of differences, as a share of the amplitudes. A substrate may make the energy more than quartic.
STEP = 1 / 8
# At cores and fronts, a conserved field strays from its initial values by this share of its window.
STRAY = 0.05


def separations(model: "AmplitudeModel") -> list[tuple[int, Tangent]]:
    """The pairs of phases into which its uniform state may part, each with the number of the field."""
    return [
        (i, tangent)
        for i, field in enumerate(model._conserved)
        if field.mobility
        for tangent in isotherm([model._free], field.name, default_window(model, field.name)).tangents
        if tangent.values[0] < field.value < tangent.values[1]
    ]


class Scales:
    """Of the liquids and the crystals of the ``variants`` of a model, and of the phases that they part into.

    A field may take the values between those of the variants, and any value if it is ``fed``.

    Attributes:
        states: A row of fields for each of those phases.
        hessians: That of the local energy in each.
        concave: For each conserved field, the spinodals within which it parts one phase in two.
        spinodals: For each, the largest −∂²f/∂c² in those, or 0.
    """

    def __init__(
        self, model: "AmplitudeModel", variants: Sequence["AmplitudeModel"], fed: Collection[str] = ()
    ) -> None:
        self._model, self._count, states = model, 2 * len(model.G), []
        for variant in variants:
            crystals = [variant._seated] if variant.substrate and variant._crystals else []
            for eta in [0 * model.amplitudes, *variant._crystals.values(), *crystals]:
                states.append(np.append(bulk.real_parts(eta), variant._values))
        self.concave: list[list[Spinodal]] = [[] for _ in model._conserved]
        levels = np.array([each._values for each in variants])
        for i, field in enumerate(model._conserved):
            low, high = default_window(model, field.name)
            margin = (high - low) * (0.5 if field.name in fed else STRAY)
            window = levels[:, i].min() - margin, levels[:, i].max() + margin
            apart = {tuple(np.delete(each._values, i)): each for each in variants} if field.mobility else {}
            for variant in apart.values():
                line = isotherm([variant._free], field.name, window)
                self.concave[i] += line.spinodals
                for tangent in line.tangents:
                    for eta, value in zip(tangent.amplitudes, tangent.values, strict=True):
                        states.append(np.append(bulk.real_parts(eta), variant._values))
                        states[-1][self._count + i] = value
        self.states = np.array(states)
        self.spinodals = np.array([max((it.depth for it in each), default=0.0) for each in self.concave])
        self.hessians = np.array(
            [bulk.derivatives(model._energy, state, STEP * model._scale)[2] for state in states]
        )

    @cached_property
    def rate(self) -> float:
        """The largest eigenvalue of ∂²f/∂η∂η* in size."""
        return float(np.abs(np.linalg.eigvalsh(self.hessians[:, : self._count, : self._count])).max()) / 2

    @property
    def curvatures(self) -> NDArray:
        """The largest |∂²f/∂c²| of each conserved field."""
        return np.abs(np.diagonal(self.hessians, axis1=1, axis2=2)[:, self._count :]).max(axis=0)

    @property
    def largest_square(self) -> float:
        """Of Σ|ηₘ|²."""
        return float((self.states[:, : self._count] ** 2).sum(axis=1).max())

    @cached_property
    def core_length(self) -> float:
        """The shortest length over which an amplitude heals along its vector: 4AΓ|G|²/ℓ² = rate.

        Where a conserved field parts one phase in two, it heals over √(stiffness/curvature).
        """
        model = self._model
        length = float(2 * np.sqrt(model._stiffness * (model.G**2).sum(axis=1) / self.rate).min())
        if length < SHORTEST_CORE:
            cure = "raise A, or check B, C and D" if model._type == "pfc" else "narrow the peaks"
            raise InputError(
                f"with these coefficients the amplitudes change within {length:.2g}, where lattice planes "
                f"are 6.3 apart; {cure}",
                "model",
            )
        for field, curvature, parts in zip(model._conserved, self.curvatures, self.spinodals, strict=True):
            if parts and (own := float(np.sqrt(field.stiffness / curvature))) < length:
                length = own
            if length < SHORTEST_CORE:
                raise InputError(
                    f"parts a phase in two, across a width of {length:.2g}, where lattice planes are 6.3 "
                    "apart; raise it",
                    "model.alloy.K" if field.name == "psi" else "model.density.kappa",
                )
        return length
