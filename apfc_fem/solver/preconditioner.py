"""The block preconditioner of the split η/ρ system.

Each amplitude is preconditioned by its own block of the Jacobian, with the local term replaced by a
constant s. That doesn't depend on the state, so it is factored about once for each mesh.

With 𝒢 replaced by its Hermitian part H, and a² = AΓ, v = √s η and r = aρ, the block is

    M v + cH r = f,    M r − cH v = g,    where c = a/√s.

The sums u± = v ± ir part it into Z u₊ = f + ig and Zᴴ u₋ = f − ig, with Z = M − icH. So one
factorisation with a quarter of the entries serves both. As this mixes η with ρ, it can't pin one of
them alone, and with such walls the whole block is factored.
"""

import numpy as np
from numpy.typing import NDArray

from apfc_fem.forms.matrices import MASS, STIFFNESS, derivative_indices
from apfc_fem.forms.split import SplitSystem
from apfc_fem.solver.factors import IncompleteFactors
from apfc_fem.solver.operator import Operator

# The blocks are factored again once the step size has changed s by this factor.
STALE = 3.0


class BlockPreconditioner:
    """All methods are collective."""

    def __init__(self, system: SplitSystem, operator: Operator, fill: int, split: bool) -> None:
        self._system, self._operator, self._fill, self._split = system, operator, fill, split
        self._factors: IncompleteFactors | None = None
        self._s = np.full(len(system.stiffness), np.inf)

    def update(self, shift: float) -> None:
        """Suit the blocks to a step in which ∂(rate)/∂u is ``shift``."""
        system, operator = self._system, self._operator
        s = system.model._rate / 2 + shift * system.friction[::2] / 2
        if np.abs(np.log(self._s / s)).max() < np.log(STALE):
            return
        if self._factors is None:  # not before now, when those of the last mesh have been freed
            pinned = np.zeros((operator.space.owned, len(system.names)), dtype=bool)
            pinned.put(operator.pinned, True)
            comm, block = operator.space.comm, 1 if self._split else 2
            self._factors = IncompleteFactors(
                comm, operator.matrices, len(s), block, self._fill, pinned[:, :: system.evolving]
            )
        self._s = s
        mix, *self._changes = self._split_block() if self._split else self._whole_block()
        self._factors.factor(mix)

    def _split_block(self) -> tuple[NDArray, NDArray, NDArray]:
        G, root, a = self._system.model.G, np.sqrt(self._s), np.sqrt(self._system.stiffness)
        forward, backward = derivative_indices(G.shape[1])
        mix = np.zeros((len(self._operator.couplings), len(G)), dtype=complex)  # H = −K + i G·(D − Dᵀ)
        mix[MASS], mix[STIFFNESS], mix[forward], mix[backward] = (
            1,
            1j * a / root,
            G.T * a / root,
            -G.T * a / root,
        )
        into = (
            np.array([[1 / root, -1j / a], [1 / root, 1j / a]]) / 2
        )  # the residual's rows are 2√s f and −2a g
        return mix[:, None, None], into, np.array([[1 / root, 1 / root], [-1j / a, 1j / a]]) / 2

    def _whole_block(self) -> tuple[NDArray, NDArray, NDArray]:
        real = np.arange(0, len(self._system.names), 2).reshape(2, -1)  # [η or ρ, amplitude]
        couplings = self._operator.couplings
        mix = couplings[:, real[:, None], real] + 1j * couplings[:, real[:, None] + 1, real]
        mix[MASS, 0, 0] += 2 * self._s
        same = np.eye(2)[:, :, None] * np.ones(len(self._s))
        return mix, same, same

    def apply(self, residual: NDArray) -> NDArray:
        assert self._factors is not None
        return self._factors.solve(residual, *self._changes)

    def close(self) -> None:
        self._factors = None
