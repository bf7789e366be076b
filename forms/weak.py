"""Energy, residual and Jacobian of a problem, as UFL forms on one vector-valued function."""

from collections.abc import Sequence
from typing import Any

import ufl
from ufl.core.expr import Expr

from apfc_fem.codegen.functions import TINY, apply, power
from apfc_fem.forms.fields import FieldLayout, Fields
from apfc_fem.forms.problem import Constants, Problem

NAMES = {"log": ufl.ln, "step": lambda x: ufl.conditional(ufl.gt(x, 0), 1.0, 0.0)}
apply.register(Expr, lambda x, name: (NAMES.get(name) or getattr(ufl, name))(x))
power.register(Expr, lambda x, exponent: (x + TINY) ** exponent)


def constants(
    problem: Problem,
    mesh: Any,
    parameters: Sequence[Any],
    coefficients: Any,
    coefficient_fields: Sequence[Any],
    time: Any,
) -> Constants:
    """From UFL's constants, and a function for each of the problem's coefficient fields."""
    x = ufl.SpatialCoordinate(mesh)
    varying = problem.varying([x[axis] for axis in range(problem.dimension)], time)
    named = dict(zip(problem.parameters, parameters, strict=True))
    return Constants(named | varying, coefficients, coefficient_fields)


def quadrature_degree(degree: int) -> int:
    """The rule for every integral. It is exact for the mass matrix, so nothing is lumped."""
    return 2 * degree


def measure(u: ufl.Coefficient) -> ufl.Measure:
    degree = quadrature_degree(u.ufl_element().embedded_superdegree)
    domain = u.ufl_function_space().ufl_domain()
    return ufl.Measure("dx", domain=domain, metadata={"quadrature_degree": degree})


def fields_of(layout: FieldLayout, u: Any) -> Fields:
    """The named fields of a function, or of a trial or a test function."""
    axes = range(u.ufl_function_space().ufl_domain().geometric_dimension)
    value = [u[i] for i in range(u.ufl_shape[0])]
    grad = [[field.dx(axis) for axis in axes] for field in value]
    hess = [[[derivative.dx(axis) for axis in axes] for derivative in each] for each in grad]
    return Fields(layout, value, grad, hess)


def energy(problem: Problem, u: ufl.Coefficient, constants: Constants) -> ufl.Form:
    """L, which is the free energy once the auxiliary fields solve their equations."""
    return problem.density(fields_of(problem.layout, u), constants) * measure(u)


def motion(problem: Problem, u: ufl.Coefficient, rate: ufl.Coefficient, constants: Constants) -> ufl.Form:
    """The dissipation and the flow, where ``rate`` is the time scheme's estimate of ∂u/∂t."""
    jets = [fields_of(problem.layout, each) for each in (u, rate, ufl.TestFunction(u.ufl_function_space()))]
    flow = problem.flow(jets[0], jets[1], jets[2], constants) if problem.has_flow else 0
    return (problem.dissipation(*jets) + flow) * measure(u)


def residual(problem: Problem, u: ufl.Coefficient, rate: ufl.Coefficient, constants: Constants) -> ufl.Form:
    """dissipation + flow + δL[w]."""
    w = ufl.TestFunction(u.ufl_function_space())
    return motion(problem, u, rate, constants) + ufl.derivative(energy(problem, u, constants), u, w)


def jacobian(
    problem: Problem,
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
    size = len(problem.names)
    L = energy(problem, u, constants)

    def part(w: ufl.Argument, fields: range) -> Any:
        return ufl.as_vector([w[i] if i in fields else 0 for i in range(size)])

    def second(rows: Any, columns: Any) -> ufl.Form:
        return ufl.derivative(ufl.derivative(L, u, rows), u, columns)

    moving = motion(problem, u, rate, constants)
    inertia = ufl.derivative(moving, u, du) + shift * ufl.derivative(moving, rate, du)
    if coupled:
        return inertia + second(v, du)
    evolving, auxiliary = range(problem.evolving), range(problem.evolving, size)
    blocks = [second(part(v, group), part(du, group)) for group in problem.groups]
    total = inertia + second(part(v, auxiliary), du) + second(part(v, evolving), part(du, auxiliary))
    return sum(blocks, total)
