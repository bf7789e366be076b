"""A conserved field that a user's Python function gives."""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike, NDArray

from apfc_fem.errors import InputError
from apfc_fem.initial.piece import Layer, Support
from apfc_fem.initial.scene import Scene

ProfileFunction = Callable[[NDArray], ArrayLike]


class Profile(Layer):
    uneven = True

    def __init__(self, name: str, function: ProfileFunction, scene: Scene) -> None:
        self._name, self._function, self.row = name, function, scene.model._row(name)
        self.supports = [Support.everywhere(scene.dimension)]

    def lay(self, x: NDArray, eta: NDArray) -> None:
        pass

    def at(self, x: NDArray) -> NDArray:
        given = np.asarray(self._function(x.copy()))
        if given.shape not in ((), x.shape[1:]) or given.dtype.kind not in "fiu":
            raise InputError(
                f"the function must return a real number for each of the {x.shape[1]} points, "
                f"not {given.dtype} of shape {given.shape}",
                f"initial.{self._name}",
            )
        return given

    def mix(self, x: NDArray, values: NDArray) -> None:
        values[self.row] = self.at(x)
