"""The block preconditioners of the split η/ρ system.

Each amplitude is preconditioned by its own block of the Jacobian, with the local term replaced by a
constant s. That doesn't depend on the state, so it is factored about once for each mesh.
"""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray
from petsc4py import PETSc

from apfc_fem.forms.matrices import MASS, STIFFNESS, derivative_indices
from apfc_fem.forms.split import SplitSystem
from apfc_fem.solver.operator import Operator
from apfc_fem.solver.petsc_options import prefixed

# The blocks are factored again once the step size has changed s by this factor.
STALE = 3.0


class BlockPreconditioner(ABC):
    """``options`` are PETSc's, for the preconditioner of each block. All methods are collective."""

    width: int  # of the dense blocks that each pair of nodes has

    def __init__(self, system: SplitSystem, operator: Operator, options: Mapping[str, Any]) -> None:
        self._system, self._operator, self._options = system, operator, options
        self._blocks: list[PETSc.PC] = []
        self._s = np.empty(0)
        size, comm = (self.width * operator.space.owned, None), operator.space.comm
        self._source, self._target = (PETSc.Vec().createMPI(size, self.width, comm) for _ in range(2))

    @abstractmethod
    def _entries(self, m: int) -> NDArray:
        """The dense blocks of amplitude m, one for each entry of the shared pattern."""

    @abstractmethod
    def apply(self, residual: NDArray) -> NDArray: ...

    def update(self, shift: float) -> None:
        """Suit the blocks to a step in which ∂(rate)/∂u is ``shift``."""
        s = self._system.model._rate / 2 + shift * self._system.friction[::2] / 2
        if self._blocks and np.abs(np.log(s / self._s)).max() < np.log(STALE):
            return
        self._release()
        self._s = s
        for m in range(len(s)):
            self._blocks.append(self._factor(self._entries(m)))

    def _factor(self, entries: NDArray) -> PETSc.PC:
        matrices, space = self._operator.matrices, self._operator.space
        size = (self.width * space.owned, self.width * space.node_count)
        columns = matrices.column_map.local_to_global(matrices.columns).astype(PETSc.IntType)
        csr = matrices.starts.astype(PETSc.IntType), columns, entries.ravel()
        matrix = PETSc.Mat().createBAIJ((size, size), self.width, csr=csr, comm=space.comm)
        block = PETSc.PC().create(space.comm)
        block.setOperators(matrix)
        with prefixed(self._options) as prefix:
            block.setOptionsPrefix(prefix)
            block.setFromOptions()
            block.setUp()
            block.setUpOnBlocks()
        matrix.destroy()
        return block

    def _release(self) -> None:
        while self._blocks:
            self._blocks.pop().destroy()

    def close(self) -> None:
        self._release()
        self._source.destroy()
        self._target.destroy()


class SplitPreconditioner(BlockPreconditioner):
    """With 𝒢 replaced by its Hermitian part H, and a² = AΓ, v = √s η and r = aρ, the block is

        M v + cH r = f,    M r − cH v = g,    where c = a/√s.

    The sums u± = v ± ir part it into Z u₊ = f + ig and Zᴴ u₋ = f − ig, with Z = M − icH. So one
    factorisation with a quarter of the entries serves both, plain and transposed.
    """

    width = 2

    def _entries(self, m: int) -> NDArray:
        entries, G = self._operator.matrices.entries, self._system.model.G[m]
        c = np.sqrt(self._system.stiffness[m] / self._s[m])
        forward, backward = derivative_indices(len(G))
        # H = −K + i G·(D − Dᵀ), and x + iy is stored as [[x, −y], [y, x]].
        mix = np.zeros((entries.shape[1], 4))
        mix[MASS], mix[STIFFNESS] = (1, 0, 0, 1), (0, -c, c, 0)
        mix[forward] = c * np.outer(G, mix[MASS])
        mix[backward] = -mix[forward]
        return entries @ mix

    def apply(self, residual: NDArray) -> NDArray:
        count = len(self._blocks)
        root, a = np.sqrt(self._s), np.sqrt(self._system.stiffness)
        rows = np.ascontiguousarray(residual).view(complex)
        result = np.empty_like(rows)
        source, target = self._source, self._target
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


class UnsplitPreconditioner(BlockPreconditioner):
    """The whole block, for walls that pin η or ρ alone, which the split can't: it mixes the two."""

    width = 4

    def _fields(self, m: int) -> NDArray:
        return 2 * m + np.array([0, 1, self._system.evolving, self._system.evolving + 1])

    def _entries(self, m: int) -> NDArray:
        operator, fields = self._operator, self._fields(m)
        matrices = operator.matrices
        mix = operator.couplings[:, fields[:, None], fields]
        mix[MASS, [0, 1], [0, 1]] += 2 * self._s[m]
        entries = np.tensordot(matrices.entries, mix, 1)
        pinned = np.zeros((operator.space.owned, len(self._system.names)))
        pinned.put(operator.pinned, 1.0)
        pinned, rows = matrices.halo.spread(pinned[:, fields]), matrices.rows()
        entries *= 1 - pinned[rows][:, :, None]
        entries *= 1 - pinned[matrices.columns][:, None, :]
        entries[rows == matrices.columns] += pinned[: operator.space.owned, :, None] * np.eye(4)
        return entries

    def apply(self, residual: NDArray) -> NDArray:
        result = np.empty_like(residual)
        for m, block in enumerate(self._blocks):
            self._source.array_w.reshape(-1, 4)[:] = residual[:, self._fields(m)]
            block.apply(self._source, self._target)
            result[:, self._fields(m)] = self._target.array_r.reshape(-1, 4)
        return result
