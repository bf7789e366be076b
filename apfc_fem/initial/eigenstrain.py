"""The eigenstrain of a model as a function of position in its context."""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike, NDArray

from apfc_fem.core.errors import InputError
from apfc_fem.core.validation import inside
from apfc_fem.initial.blended_grain import VISIBLE
from apfc_fem.initial.context import InitialContext, typed
from apfc_fem.initial.piece import Support
from apfc_fem.models.terms.eigenstrain import MOST_MISFIT, Inclusion


class EigenstrainField:
    """ε*(r), the sum of the model's inclusions and functions.

    Attributes:
        supports: For each of those, where it has features.
    """

    def __init__(self, context: InitialContext) -> None:
        self._context = context
        self._terms: list[Callable[[NDArray], ArrayLike]] = []
        self.supports: list[Support] = []
        terms = context.model.free_energy.terms.values()
        for i, misfit in enumerate(each for term in terms for each in term.eigenstrains()):
            with inside(f"model.eigenstrain[{i}]"):
                term, support = (
                    _placed(misfit, context)
                    if isinstance(misfit, Inclusion)
                    else (misfit, Support.everywhere(context.dimension))
                )
            self._terms.append(term)
            self.supports.append(support)

    def anywhere(self, x: NDArray) -> NDArray:
        """At points of shape (dimension, N), where a user's function need not be defined."""
        total, x = np.zeros(x.shape[1]), self._context.wrap(x)
        for i, term in enumerate(self._terms):
            values = np.asarray(term(x.copy()))
            if values.shape not in ((), total.shape) or values.dtype.kind not in "fiu":
                raise InputError(
                    f"the function must return a real number for each of the {len(total)} points, "
                    f"not {values.dtype} of shape {values.shape}",
                    f"model.eigenstrain[{i}]",
                )
            total += values
        return total

    def __call__(self, x: NDArray) -> NDArray:
        """At points in the domain."""
        total = self.anywhere(x)
        for i in np.flatnonzero(~(np.abs(total) <= MOST_MISFIT))[:1]:
            problem = f"is {total[i]:g} at {typed(x[:, i])}; give 1/β − 1, of at most {MOST_MISFIT:g} in size"
            raise InputError(problem, "model.eigenstrain")
        return total


def _placed(inclusion: Inclusion, context: InitialContext) -> tuple[Callable[[NDArray], NDArray], Support]:
    center, across = context.vector(inclusion.center, "center"), np.eye(context.dimension)
    for key, value in (("axis", inclusion.axis), ("normal", inclusion.normal)):
        if value is not None:
            direction = context.direction(value, key)
            context.aligned(direction, key)
            along = np.outer(direction, direction)
            across = along if key == "normal" else across - along

    def strain(x: NDArray) -> NDArray:
        distance = np.linalg.norm(across @ context.offset(x, center), axis=0)
        return inclusion.strain * (1 - np.tanh((distance - inclusion.radius) / inclusion.width)) / 2

    half = np.where(np.diag(across) > 1 - 1e-12, inclusion.radius + VISIBLE * inclusion.width, np.inf)
    return strain, Support(center - half, center + half, max(inclusion.radius, inclusion.width))
