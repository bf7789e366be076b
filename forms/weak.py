"""Energy, residual and Jacobian of a system, as UFL forms on one vector-valued function."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import ufl

from apfc_fem.forms.problem import Jet, Problem


class Constants(NamedTuple):
    """UFL constants for the system's parameters and coefficients, so that new values need no compiler."""

    parameters: Sequence[Any]
    coefficients: Any
    media: Sequence[Any] = ()  # a function for each of the system's


def quadrature_degree(degree: int) -> int:
    """The rule for every integral. It is exact for the mass matrix, so nothing is lumped."""
    return 2 * degree


def measure(u: ufl.Coefficient) -> ufl.Measure:
    degree = quadrature_degree(u.ufl_element().embedded_superdegree)
    return ufl.Measure(
        "dx", domain=u.ufl_function_space().ufl_domain(), metadata={"quadrature_degree": degree}
    )


def jet(u: Any) -> Jet:
    axes = range(u.ufl_function_space().ufl_domain().geometric_dimension)
    fields = [u[i] for i in range(u.ufl_shape[0])]
    grad = [[field.dx(axis) for axis in axes] for field in fields]
    return Jet(fields, grad, [[[slope.dx(axis) for axis in axes] for slope in slopes] for slopes in grad])


def energy(system: Problem, u: ufl.Coefficient, constants: Constants) -> ufl.Form:
    """L, which is the free energy once the auxiliary fields solve their equations."""
    fields, grad, _ = state = jet(u)
    return (
        system.local(fields[: system.local_fields], constants.parameters)
        + system.quadratic(fields, grad, constants.coefficients, constants.media)
        + (system.texture(state, constants.parameters) if system.textured else 0)
    ) * measure(u)


def _friction(system: Problem, rate: Any, u: ufl.Coefficient) -> ufl.Form:
    """The law of a conserved field stands in the row of its potential."""
    v, rows = ufl.TestFunction(u.ufl_function_space()), {law.field: law.potential for law in system.conserved}
    terms = (friction * rate[i] * v[rows.get(i, i)] for i, friction in enumerate(system.friction.tolist()))
    return sum(terms) * measure(u)


def _transport(system: Problem, w: Any, u: ufl.Coefficient) -> ufl.Form | int:
    """−(μ, v) in the row of each conserved field, and mobility (∇μ, ∇v) in that of its potential μ."""
    v = ufl.TestFunction(u.ufl_function_space())
    return sum(
        (mobility * ufl.dot(ufl.grad(w[mu]), ufl.grad(v[mu])) - w[mu] * v[c]) * measure(u)
        for c, mu, mobility in system.conserved
    )


def _flow(system: Problem, u: ufl.Coefficient, rate: ufl.Coefficient, constants: Constants) -> ufl.Form:
    v = ufl.TestFunction(u.ufl_function_space())
    return system.flow(
        jet(u), jet(rate).value, jet(v), constants.parameters, constants.coefficients
    ) * measure(u)


def residual(system: Problem, u: ufl.Coefficient, rate: ufl.Coefficient, constants: Constants) -> ufl.Form:
    """(friction · ∂u/∂t, v) + δL[v] + transport + flow, where ``rate`` is the scheme's estimate of ∂u/∂t."""
    v = ufl.TestFunction(u.ufl_function_space())
    variation = ufl.derivative(energy(system, u, constants), u, v)
    flow = _flow(system, u, rate, constants) if system.flowing else 0
    return _friction(system, rate, u) + _transport(system, u, u) + variation + flow


def jacobian(
    system: Problem,
    u: ufl.Coefficient,
    rate: ufl.Coefficient,
    shift: Any,
    constants: Constants,
    coupled: bool = True,
) -> ufl.Form:
    """The derivative of the residual by u, where ``shift`` is that of the rate by u.

    Unless ``coupled``, the local term of each group of fields sees the change of that group alone.
    """
    space = u.ufl_function_space()
    v, du = ufl.TestFunction(space), ufl.TrialFunction(space)
    size = len(system.names)
    L = energy(system, u, constants)

    def part(w: ufl.Argument, fields: range) -> Any:
        return ufl.as_vector([w[i] if i in fields else 0 for i in range(size)])

    def second(rows: Any, columns: Any) -> ufl.Form:
        return ufl.derivative(ufl.derivative(L, u, rows), u, columns)

    inertia = _friction(system, shift * du, u) + _transport(system, du, u)
    if system.flowing:
        flow = _flow(system, u, rate, constants)
        inertia += ufl.derivative(flow, u, du) + shift * ufl.derivative(flow, rate, du)
    if coupled:
        return inertia + second(v, du)
    evolving, auxiliary = range(system.evolving), range(system.evolving, size)
    blocks = [second(part(v, group), part(du, group)) for group in system.groups]
    return sum(
        blocks, inertia + second(part(v, auxiliary), du) + second(part(v, evolving), part(du, auxiliary))
    )
