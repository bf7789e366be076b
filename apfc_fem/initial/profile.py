"""A conserved field or a velocity that a user's Python function gives."""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike, NDArray

from apfc_fem.core.errors import InputError
from apfc_fem.initial.piece import Layer, Support
from apfc_fem.initial.scene import Scene

ProfileFunction = Callable[[NDArray], ArrayLike]


def real_values(function: ProfileFunction, x: NDArray, name: str, vector: bool = False) -> NDArray:
    """What the function gives at ``x``, in a shape that spreads over the points."""
    given, own = np.asarray(function(x.copy())), x.shape[:vector]
    if given.shape not in (own, own + x.shape[1:]) or given.dtype.kind not in "fiu":
        raise InputError(
            f"the function must return {f'{len(x)} real numbers' if vector else 'a real number'} for each of "
            f"the {x.shape[1]} points, not {given.dtype} of shape {given.shape}",
            f"initial.{name}",
        )
    return given.reshape(len(x), -1) if vector and x.size else given


class Profile(Layer):
    uneven = True

    def __init__(self, name: str, function: ProfileFunction, scene: Scene) -> None:
        self._name, self._function, self.row = name, function, scene.model._row(name)
        self.supports = [Support.everywhere(scene.dimension)]

    def lay(self, x: NDArray, eta: NDArray) -> None:
        pass

    def at(self, x: NDArray) -> NDArray:
        return real_values(self._function, x, self._name)

    def mix(self, x: NDArray, values: NDArray) -> None:
        values[self.row] = self.at(x)


class InitialVelocity(Layer):
    def __init__(self, function: ProfileFunction, scene: Scene) -> None:
        self._function, self.supports = function, [Support.everywhere(scene.dimension)]

    def lay(self, x: NDArray, eta: NDArray) -> None:
        pass

    def stir(self, x: NDArray, velocity: NDArray) -> None:
        velocity[:] = real_values(self._function, x, "velocity", vector=True)
