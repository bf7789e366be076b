"""The block preconditioner of the split η/ρ system.

Each amplitude is preconditioned by its own block, with the local Jacobian replaced by a constant s
and 𝒢 by its Hermitian part H. With a² = AΓ, v = √s η and r = aρ, the block becomes

    M v + cH r = f,    M r − cH v = g,    where c = a/√s.

The sums u± = v ± ir then part into Z u₊ = f + ig and Zᴴ u₋ = f − ig, with Z = M − icH. So one
incomplete factorisation of Z, stored as real 2×2 blocks, serves both, plain and transposed.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray
from petsc4py import PETSc

from apfc_fem.forms.matrices import MASS, STIFFNESS, derivative_indices
from apfc_fem.forms.split import SplitSystem
from apfc_fem.mesh.space import Space
from apfc_fem.solver.matrices import SharedMatrices
from apfc_fem.solver.petsc_options import prefixed

# The blocks are factored again once the step size has changed s by this factor.
STALE = 3.0


class SplitPreconditioner:
    """``options`` are PETSc's, for the preconditioner of each Z. All methods are collective."""

    def __init__(
        self, system: SplitSystem, space: Space, matrices: SharedMatrices, options: Mapping[str, Any]
    ) -> None:
        self._system, self._space, self._matrices, self._options = system, space, matrices, options
        self._blocks: list[PETSc.PC] = []
        self._s = np.empty(0)
        self._vectors = [PETSc.Vec().createMPI((2 * space.owned, None), 2, space.comm) for _ in range(2)]

    def update(self, shift: float) -> None:
        """Suit the blocks to a step in which ∂(rate)/∂u is ``shift``."""
        system = self._system
        s = system.model._rate / 2 + shift * system.friction[::2] / 2
        if self._blocks and np.abs(np.log(s / self._s)).max() < np.log(STALE):
            return
        self._release()
        self._s = s
        for G, c in zip(system.model.G, np.sqrt(system.stiffness / s), strict=True):
            self._blocks.append(self._factor(G, c))

    def _factor(self, G: NDArray, c: float) -> PETSc.PC:
        matrices, comm = self._matrices, self._space.comm
        forward, backward = derivative_indices(len(G))
        # H = −K + i G·(D − Dᵀ), and x + iy is stored as [[x, −y], [y, x]].
        mix = np.zeros((matrices.entries.shape[1], 4))
        mix[MASS], mix[STIFFNESS] = (1, 0, 0, 1), (0, -c, c, 0)
        mix[forward] = c * np.outer(G, mix[MASS])
        mix[backward] = -mix[forward]
        size = (2 * self._space.owned, 2 * self._space.node_count)
        columns = matrices.column_map.local_to_global(matrices.columns).astype(PETSc.IntType)
        csr = matrices.starts.astype(PETSc.IntType), columns, (matrices.entries @ mix).ravel()
        Z = PETSc.Mat().createBAIJ((size, size), 2, csr=csr, comm=comm)
        block = PETSc.PC().create(comm)
        block.setOperators(Z)
        with prefixed(self._options) as prefix:
            block.setOptionsPrefix(prefix)
            block.setFromOptions()
            block.setUp()
            block.setUpOnBlocks()
        Z.destroy()
        return block

    def apply(self, residual: NDArray) -> NDArray:
        count = len(self._blocks)
        root, a = np.sqrt(self._s), np.sqrt(self._system.stiffness)
        rows = np.ascontiguousarray(residual).view(complex)
        result = np.empty_like(rows)
        source, target = self._vectors
        for m, block in enumerate(self._blocks):
            # The rows of the residual are 2√s f and −2a g.
            f, ig = rows[:, m] * (0.25 / root[m]), rows[:, count + m] * (-0.25j / a[m])
            np.add(f, ig, out=source.array_w.view(complex))
            block.apply(source, target)
            plus = target.array_r.view(complex).copy()
            np.subtract(f, ig, out=source.array_w.view(complex))
            block.applyTranspose(source, target)
            minus = target.array_r.view(complex)
            np.multiply(plus + minus, 1 / root[m], out=result[:, m])
            np.multiply(plus - minus, -1j / a[m], out=result[:, count + m])
        return result.view(float)

    def _release(self) -> None:
        while self._blocks:
            self._blocks.pop().destroy()

    def close(self) -> None:
        self._release()
        for vector in self._vectors:
            vector.destroy()
