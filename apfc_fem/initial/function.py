"""Amplitudes that a user's Python function gives."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from apfc_fem.errors import InputError
from apfc_fem.initial.piece import Piece, Support
from apfc_fem.models.amplitude import Model

AmplitudeFunction = Callable[[NDArray], ArrayLike]


@dataclass(frozen=True)
class FunctionPiece(Piece):
    """Replaces the state by ``function(x)``, which maps shape (dimension, N) to shape (M, N)."""

    function: AmplitudeFunction

    def _check(self, model: Model) -> None:
        """Nothing is known of a function until it is called."""

    def _lay(self, model: Model, x: NDArray, eta: NDArray) -> None:
        values = np.asarray(self.function(x.copy()))
        if values.shape != eta.shape or not np.issubdtype(values.dtype, np.number):
            raise InputError(
                f"the function must return numbers of shape {eta.shape}, a row for each amplitude and a "
                f"column for each point, not {values.dtype} of shape {values.shape}",
                "initial",
            )
        eta[:] = values

    def _support(self, model: Model) -> Support:
        everywhere = np.full(model.dimension, np.inf)
        return Support(-everywhere, everywhere, np.inf)

    def _beat(self, model: Model) -> None:
        return None
