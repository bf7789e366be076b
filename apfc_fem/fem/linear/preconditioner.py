"""The block preconditioner of the split η/ρ system.

Each amplitude is preconditioned by its own block of the Jacobian, with the local term replaced by a
constant s. That doesn't depend on the state, so it is factored about once for each mesh.

With 𝒢 replaced by its Hermitian part H, and a² = AΓ, v = √s η and r = aρ, the block is

    M v + cH r = f,    M r − cH v = g,    where c = a/√s.

The sums u± = v ± ir part it into Z u₊ = f + ig and Zᴴ u₋ = f − ig, with Z = M − icH. So one
factorisation with a quarter of the entries serves both. As this mixes η with ρ, it can't pin one of
them alone, and with such walls the whole block is factored. What H leaves out of 𝒢 lies on the
boundary and couples η to ρ, so it vanishes at those walls. Real amplitudes have their whole block too.

Each scalar has a block of its own, which depends on the step. With carriers, each amplitude has its
own M and H, and −H stands in the place of the stiffness.
"""

import numpy as np
from numpy.typing import NDArray

from apfc_fem.fem.assembly.jacobian import Derivative
from apfc_fem.fem.assembly.operator import Equations
from apfc_fem.fem.linear.diffusion_block import DiffusionBlock
from apfc_fem.fem.linear.factors import IncompleteFactors
from apfc_fem.forms.matrices import MASS, STIFFNESS, derivative_indices
from apfc_fem.forms.problem import Problem

# The blocks are factored again once the step size has changed s or σ by this factor.
STALE = 3.0
# The same with a flow, whose friction they must not understate.
FLOW_STALE = 1.3
# The least σ and the least s of a scalar, in units of the fastest rate.
SLOWEST, FLATTEST = 1e-9, 1e-3


class BlockPreconditioner:
    """Works in the precision of the ``jacobian``, and leaves any velocity as it is. Collective."""

    def __init__(
        self, problem: Problem, operator: Equations, jacobian: Derivative, fill: int, split: bool
    ) -> None:
        self._problem, self._operator, self._jacobian = problem, operator, jacobian
        self._real, self._fill = problem.real, fill
        self._split, self._own = split and not self._real, operator.space.carriers is not None
        self._factors: IncompleteFactors | None = None
        # The field of each amplitude, or of its real part, and its partner. A single amplitude has none.
        own = np.arange(0, problem.parts, 1 if self._real else 2)
        self._pairs, self._paired = np.add.outer([0, problem.evolving], own), problem.paired
        self._local = problem.local_rates
        self._s, self._shift = np.full(len(own), np.inf), np.inf

    def update(self, u: NDArray, shift: float) -> None:
        """Suit the blocks to a step in which ∂(rate)/∂u is ``shift``."""
        problem, operator = self._problem, self._operator
        s = self._local + shift * problem.friction[self._pairs[0]] / 2
        shift = max(shift, SLOWEST * problem.fastest_rate)
        changes = np.append(self._s / s, [self._shift / shift] * len(problem.laws))
        if np.abs(np.log(changes)).max() < np.log(FLOW_STALE if problem.velocity.stop else STALE):
            return
        shared = self._jacobian.shared
        if self._factors is None:  # not before now, when those of the last mesh have been freed
            parts, laws = np.arange(problem.parts), problem.laws
            partners = problem.evolving + parts if self._paired else [-1]
            self._factors = IncompleteFactors(
                operator.space.comm,
                operator.matrices,
                shared,
                self._jacobian.y,
                np.array([*parts, *(law.field for law in laws), *partners, *(law.potential for law in laws)]),
                0 if self._real else len(s),
                1 if self._split else 2,
                self._fill,
                operator.pins[:, [0, partners[0]]],
                self._own,
            )
        self._s, self._shift = s, shift
        matrices = 2 if self._own else shared.entries.shape[1]
        self._factors.factor(*(self._split_block if self._split else self._whole_block)(matrices))

    def _diffusion_blocks(self) -> list[DiffusionBlock]:
        if not (problem := self._problem).laws:
            return []
        curvatures = np.maximum(problem.scales.curvatures, FLATTEST * problem.scales.rate)
        seep = problem.darcy_mobility(self._shift)
        return [
            DiffusionBlock(float(curvature), law.stiffness, law.mobility + more, self._shift, law.conserved)
            for law, curvature, more in zip(problem.laws, curvatures, seep, strict=True)
        ]

    def _split_block(self, matrices: int) -> tuple[NDArray, NDArray, NDArray]:
        """Z for each amplitude and the first matrix of each scalar, and then Zᴴ and the second."""
        problem, count, blocks = self._problem, len(self._s), self._diffusion_blocks()
        root, a = np.sqrt(self._s), np.outer([1, -1], np.sqrt(problem.stiffness))
        mix, into, out_of = (np.zeros((n, 2, count + len(blocks)), dtype=complex) for n in (matrices, 2, 2))
        mix[MASS], mix[STIFFNESS, :, :count] = 1, 1j * a / root  # H = −K + 2i G·(the skew part of D)
        if not self._own:
            mix[derivative_indices(problem.dimension)[0], :, :count] = 2 * problem.G.T[:, None] * a / root
        for change in (into, out_of):  # the residual's rows are 2√s f and −2a g
            change[0, :, :count], change[1, :, :count] = 1 / (2 * root), -1j / (2 * a)
        for i, block in enumerate(blocks, count):
            mix[STIFFNESS, :, i], into[..., i], out_of[..., i] = block.split(problem.scales.core_length)
        return mix.reshape(matrices, 1, 1, -1), into.reshape(2, -1), out_of.reshape(2, -1)

    def _whole_block(self, matrices: int) -> tuple[NDArray, NDArray, NDArray]:
        count, blocks, size = len(self._s), self._diffusion_blocks(), 1 + self._paired
        couplings, pairs = self._operator.couplings[:matrices], self._pairs[:size]
        mix = np.zeros((matrices, 2, 2, count + len(blocks)), dtype=complex)
        mix[MASS, 1, 1] = 1
        mix[:, :size, :size, :count] = couplings[:, pairs[:, None], pairs]
        if not self._real:
            mix[..., :count] += 1j * couplings[:, pairs[:, None] + 1, pairs]
        if self._own:  # their detuning is in H
            mix[MASS, [0, 1], [1, 0], :count] = 0
        mix[MASS, 0, 0, :count] += 2 * self._s
        for i, block in enumerate(blocks, count):
            mix[MASS, ..., i], mix[STIFFNESS, ..., i] = block.whole()
        return mix, np.ones(1), np.ones(1)

    def apply(self, out: NDArray) -> None:
        assert self._factors is not None
        self._factors.solve(out)

    def close(self) -> None:
        self._factors = None
