"""The block preconditioner of the split η/ρ system.

Each amplitude is preconditioned by its own block of the Jacobian, with the local term replaced by a
constant s. That doesn't depend on the state, so it is factored about once for each mesh.

With 𝒢 replaced by its Hermitian part H, and a² = AΓ, v = √s η and r = aρ, the block is

    M v + cH r = f,    M r − cH v = g,    where c = a/√s.

The sums u± = v ± ir part it into Z u₊ = f + ig and Zᴴ u₋ = f − ig, with Z = M − icH. So one
factorisation with a quarter of the entries serves both. As this mixes η with ρ, it can't pin one of
them alone, and with such walls the whole block is factored. What H leaves out of 𝒢 lies on the
boundary and couples η to ρ, so it vanishes at those walls.
"""

import numpy as np
from numpy.typing import NDArray

from apfc_fem.forms.matrices import MASS, STIFFNESS, derivative_indices
from apfc_fem.forms.split import SplitSystem
from apfc_fem.solver.factors import IncompleteFactors
from apfc_fem.solver.jacobian import Jacobian
from apfc_fem.solver.operator import Operator

# The blocks are factored again once the step size has changed s by this factor.
STALE = 3.0


class BlockPreconditioner:
    """Works in the precision of the ``jacobian``. All methods are collective."""

    def __init__(
        self, system: SplitSystem, operator: Operator, jacobian: Jacobian, fill: int, split: bool
    ) -> None:
        self._system, self._operator, self._jacobian = system, operator, jacobian
        self._fill, self._split = fill, split
        self._factors: IncompleteFactors | None = None
        self._s = np.full(len(system.stiffness), np.inf)

    def update(self, u: NDArray, shift: float) -> None:
        """Suit the blocks to a step in which ∂(rate)/∂u is ``shift``."""
        system, operator = self._system, self._operator
        s = system.model._rate / 2 + shift * system.friction[::2] / 2
        if np.abs(np.log(self._s / s)).max() < np.log(STALE):
            return
        shared = self._jacobian.linear.inner
        if self._factors is None:  # not before now, when those of the last mesh have been freed
            pinned = np.zeros((operator.space.owned, len(system.names)), dtype=bool)
            pinned.put(operator.pinned, True)
            self._factors = IncompleteFactors(
                operator.space.comm,
                operator.matrices,
                shared,
                self._jacobian.y,
                1 if self._split else 2,
                self._fill,
                pinned[:, :: system.evolving],
            )
        self._s = s
        self._factors.factor(
            *(self._split_block if self._split else self._whole_block)(shared.entries.shape[1])
        )

    def _split_block(self, matrices: int) -> tuple[NDArray, NDArray, NDArray]:
        """Z for each amplitude, and then Zᴴ."""
        model, sign = self._system.model, np.repeat([1, -1], len(self._s))
        root, a = np.tile(np.sqrt(self._s), 2), sign * np.tile(np.sqrt(self._system.stiffness), 2)
        mix = np.zeros((matrices, len(a)), dtype=complex)  # H = −K + 2i G·(the skew part of D)
        mix[MASS], mix[STIFFNESS] = 1, 1j * a / root
        mix[derivative_indices(model.dimension)[0]] = 2 * np.tile(model.G.T, 2) * a / root
        change = np.array([1 / root, -1j / a]) / 2  # the residual's rows are 2√s f and −2a g
        return mix[:, None, None], change, change

    def _whole_block(self, matrices: int) -> tuple[NDArray, NDArray, NDArray]:
        real = np.arange(0, len(self._system.names), 2).reshape(2, -1)  # [η or ρ, amplitude]
        couplings = self._operator.couplings[:matrices]
        mix = couplings[:, real[:, None], real] + 1j * couplings[:, real[:, None] + 1, real]
        mix[MASS, 0, 0] += 2 * self._s
        return mix, np.ones(1), np.ones(1)

    def apply(self, out: NDArray) -> None:
        assert self._factors is not None
        self._factors.solve(out)

    def close(self) -> None:
        self._factors = None
