"""The field of a term, or a velocity, that a user's Python function gives."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from apfc_fem.core.errors import InputError
from apfc_fem.initial.context import InitialContext
from apfc_fem.initial.piece import Layer, Support

ProfileFunction = Callable[[NDArray], ArrayLike]


def real_values(function: ProfileFunction, x: NDArray, name: str, count: int | None = None) -> NDArray:
    """What the function gives at ``x``, in a shape that spreads over the points. A vector has a ``count``."""
    given, own = np.asarray(function(x.copy())), () if count is None else (count,)
    if given.shape not in (own, own + x.shape[1:]) or given.dtype.kind not in "fiu":
        raise InputError(
            f"the function must return {f'{count} real numbers' if count else 'a real number'} for each of "
            f"the {x.shape[1]} points, not {given.dtype} of shape {given.shape}",
            f"initial.{name}",
        )
    return given.reshape(count, -1) if count and x.size else given


def by_component(
    scalar_values: Mapping[str, Any], context: InitialContext
) -> tuple[dict[str, float], dict[str, "Profile"]]:
    """The scalars that these values of fields give as numbers, and those that they give as functions."""
    numbers, profiles = dict[str, float](), dict[str, Profile]()
    for name, value in scalar_values.items():
        names = next((list(it.components) for it in context.model.fields if it.name == name), [name])
        rows, count = [*map(context.model.row, names)], None if names == [name] else len(names)
        if callable(value):
            profiles |= {
                it: Profile(name, value, context, row, count, row - rows[0])
                for it, row in zip(names, rows, strict=True)
            }
        elif np.shape(value) == ((count,) if count else ()):
            numbers |= zip(names, np.ravel(value).tolist(), strict=True)
        else:
            wanted = f"a vector of {count} numbers" if count else "one number"
            raise InputError(f"must be {wanted}, not {value}", name)
    return numbers, profiles


class Profile(Layer):
    """The scalar in this ``row``. It may be the ``entry`` of a vector of this ``count``."""

    changes_scalars = True

    def __init__(
        self,
        name: str,
        function: ProfileFunction,
        context: InitialContext,
        row: int,
        count: int | None,
        entry: int,
    ) -> None:
        self._given, self._function, self.row, self._entry = (name, count), function, row, entry
        self.supports = [Support.everywhere(context.dimension)]

    def apply_amplitudes(self, x: NDArray, eta: NDArray) -> None:
        pass

    def at(self, x: NDArray) -> NDArray:
        values = real_values(self._function, x, *self._given)
        return values[self._entry] if self._given[1] else values

    def apply_scalars(self, x: NDArray, values: NDArray) -> None:
        values[self.row] = self.at(x)


class InitialVelocity(Layer):
    def __init__(self, function: ProfileFunction, context: InitialContext) -> None:
        self._function, self.supports = function, [Support.everywhere(context.dimension)]

    def apply_amplitudes(self, x: NDArray, eta: NDArray) -> None:
        pass

    def apply_velocity(self, x: NDArray, velocity: NDArray) -> None:
        velocity[:] = real_values(self._function, x, "velocity", len(x))
