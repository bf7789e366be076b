"""Mechanical equilibrium, as a constraint within each step."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from apfc_fem.core.errors import InputError
from apfc_fem.forms.flow.transport import FlowProblem, Pair, complex_field, plus, times_i
from apfc_fem.forms.problem import Jet, dot
from apfc_fem.models.energy_law import EnergyLaw

# The default lag and the least, in units of the fastest local time. docs/dynamics/equilibrium.md has why.
LAG, LEAST_LAG = 0.05, 0.01
# Where Φ departs from the crystal's by more than this share, σ is no elastic stress.
SOUND = 0.1
# A drag holds a liquid without any crystal at rest. It matches the viscosity over this many core lengths.
REACH = 1e4


class PhaseRelaxation(FlowProblem):
    """Tₘv = i(qₘ·v)ηₘ shifts the phases, and v is the one for which the force 2 Σₘ qₘ Im ηₘ*gₘ vanishes.

    That is the limit of minimising F over ηₘ → ηₘ exp(−iqₘ·u) after ever shorter steps. v has no time
    derivative, so it is the last of the fields.
    """

    def _lay_out(self, more: Sequence[str] = ()) -> None:
        super()._lay_out()
        self.velocity = slice(len(self.names), len(self.names) + self.dimension)
        self.names += tuple(f"velocity_{axis}" for axis in "xyz"[: self.dimension])
        self.weights = np.append(self.weights, [self.scale / self.fastest_rate] * self.dimension)
        assert self.model.equilibrium is not None
        self.lag = self.model.equilibrium.lag or LAG / self.fastest_rate
        if self.lag < (least := LEAST_LAG / self.fastest_rate):
            problem = f"must be at least {1.05 * least:.2g} for this model, not {self.lag:g}"
            raise InputError(
                f"{problem}; with less, nothing holds the phases in a core", "model.equilibrium.lag"
            )
        self.parameters += 1.0, self.viscosity, (REACH * self.scales.core_length) ** -2
        self.parameters += (float((self.model.amplitudes**2).sum()),)

    @property
    def auxiliary(self) -> slice:
        return slice(self.evolving, self.velocity.start)

    @property
    def viscosity(self) -> float:
        return self.lag * self.modulus

    def carried(self, eta: Pair, slopes: Sequence[Pair], q: Sequence[Any], v: Jet) -> Pair:
        return times_i(dot(q, v.value), eta)

    def viscous(self, v: Jet, w: Jet, parameters: Sequence[Any]) -> Any:
        viscosity, drag = self._own(parameters)[1:3]
        return viscosity * (sum(map(dot, v.grad, w.grad)) + drag * dot(v.value, w.value))


class SmoothDistortion(PhaseRelaxation):
    """v is the one that keeps ∇·σ = 0, with Q = ∇ + iqₘ and

        σᵢⱼ = 2A Σₘ Γₘ Re[(Qᵢρₘ)(Qⱼηₘ)* − ρₘ(QᵢQⱼηₘ)*] − Σ κ ∂ᵢc ∂ⱼc − β ∂ᵢΦ ∂ⱼΦ/2.

    The force of phase relaxation is the divergence of the part that has iqⱼ for Qⱼ. The rest is added here.
    In cores and fronts σ has a divergence even at rest, which would stir them for ever, so it fades there.
    """

    energy_law = EnergyLaw.NONE

    def flow(self, u: Jet, rate: Sequence[Any], w: Jet, parameters: Sequence[Any], coefficients: Any) -> Any:
        push, axes = self.moving(w), range(self.dimension)
        rest = sum(
            self._rest(u, i, j, parameters, coefficients) * push.grad[j][i] for i in axes for j in axes
        )
        eta = u.value[: self.parts]
        departure = (dot(eta, eta) / self._own(parameters)[3] - 1) / SOUND
        square = departure * departure
        return super().flow(u, rate, w, parameters, coefficients) + rest / (1 + square * square)

    def _rest(self, u: Jet, i: int, j: int, parameters: Sequence[Any], coefficients: Any) -> Any:
        total = 0
        for m, stiffness in enumerate(self.stiffness.tolist()):
            q, slope = coefficients[m, i], complex_field(u, 2 * m)[1][j]
            rho, rho_slopes = complex_field(u, self.evolving + 2 * m)
            Q_rho = plus(rho_slopes[i], times_i(q, rho))
            Q_slope = plus([u.hess[2 * m + part][i][j] for part in (0, 1)], times_i(q, slope))
            total += 2 * stiffness * (dot(Q_rho, slope) - dot(rho, Q_slope))
        for c, field in enumerate(self.model._conserved, self.parts):
            total -= field.stiffness * u.grad[c][i] * u.grad[c][j]
        if self.textured:
            slopes = self.slopes_of_order(u)
            total -= self._beta(parameters) / 2 * slopes[i] * slopes[j]
        return total
