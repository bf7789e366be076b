"""The forms that precondition a velocity that the crystal follows, and one that it resists."""

from typing import Any

import ufl

from apfc_fem.forms.flow.transport import FlowProblem, complex_field, plus, times_i
from apfc_fem.forms.problem import dot
from apfc_fem.forms.weak import Constants, jet


def _measure(degree: int) -> ufl.Measure:
    return ufl.dx(metadata={"quadrature_degree": degree})


def elasticity(
    system: FlowProblem,
    space: ufl.FunctionSpace,
    eta: ufl.Coefficient,
    spring: ufl.Coefficient,
    shift: Any,
    constants: Constants,
) -> ufl.Form:
    """δ²F under ηₘ → ηₘ exp(−iqₘ·u) at long wavelengths, which is ∫ ∇w : 𝒞 : ∇u in the perfect crystal.

    With it go a ``spring`` on u, and the viscous force on the velocity ``shift`` × u.
    """
    u, w, state = jet(ufl.TrialFunction(space)), jet(ufl.TestFunction(space)), jet(eta)
    total = shift * system.viscous(u, w, constants.parameters) + abs(spring) * dot(u.value, w.value)
    for m, stiffness in enumerate(system.stiffness.tolist()):
        q, (value, slopes) = system.vector(m, constants.coefficients), complex_field(state, 2 * m)
        for Q_eta in zip(*map(plus, slopes, (times_i(each, value) for each in q)), strict=True):  # both parts
            first, second = (dot(q, [dot(Q_eta, row) for row in each.grad]) for each in (u, w))
            total += 8 * stiffness * first * second
    return total * _measure(2)


def slip(space: ufl.FunctionSpace, eta: ufl.Coefficient, factors: Any) -> ufl.Form:
    """For one component: friction on the crystal, inertia and viscosity, with these three ``factors``."""
    v, w = ufl.TrialFunction(space), ufl.TestFunction(space)
    drag = factors[0] * ufl.dot(eta, eta) + factors[1]
    degree = 2 * space.ufl_element().embedded_superdegree
    return (drag * v * w + factors[2] * ufl.dot(ufl.grad(v), ufl.grad(w))) * _measure(degree)
