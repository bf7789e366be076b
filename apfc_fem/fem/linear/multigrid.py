"""Elasticity on the corners of the cells, solved by PETSc's algebraic multigrid."""

from collections.abc import Mapping
from itertools import combinations
from typing import Any

import numpy as np
from numpy.typing import NDArray
from petsc4py import PETSc
from scipy import sparse

from apfc_fem.fem.linear.assembled import Assembled
from apfc_fem.fem.space.space import Space

GAMG = {
    "pc_type": "gamg",
    "pc_gamg_coarse_eq_limit": 300,
    "pc_gamg_threshold": 0.02,
    "mg_levels_ksp_type": "richardson",
    "mg_levels_ksp_max_it": 1,
    "mg_levels_pc_type": "sor",
    "mg_levels_pc_sor_local_forward": True,  # as good as a sweep each way, in half the time
}


class Multigrid:
    """One cycle for a displacement in P1, with loads and results on the nodes of ``space``. Collective."""

    def __init__(self, compiled: Any, space: Space, given: Mapping[Any, Any], pinned: NDArray) -> None:
        dim = space.dimension
        self._coarse = coarse = Space(space.comm, space.mesh, 1, space.periodicity)
        held = np.zeros(coarse.owned + coarse.index_map.num_ghosts)
        held[coarse.cell_nodes] = space.halo.spread(pinned[:, None])[space.cell_nodes[:, : dim + 1], 0]
        self._assembled = Assembled(compiled, coarse.blocked(dim), given, held[: coarse.owned] > 0, GAMG)
        _, places = np.unique(space.cell_nodes, return_index=True)
        cells, nodes = np.divmod(places[: space.owned], space.cell_nodes.shape[1])
        shares = coarse.basis(space.element.points)[0][nodes]
        shares[shares < 1e-9] = 0
        rows = np.repeat(np.arange(space.owned), dim + 1)
        columns = coarse.cell_nodes[cells].ravel()
        self._up = sparse.csr_array((shares.ravel(), (rows, columns)), (space.owned, len(held)))
        self._up.eliminate_zeros()
        self.between = np.diff(self._up.indptr) > 1
        self._down = self._up.T.tocsr()
        self._tell_rigid_motions()

    def _tell_rigid_motions(self) -> None:
        matrix, points, dim = self._assembled.matrix, self._coarse.points, self._coarse.dimension
        unit = np.eye(dim)
        turns = (
            np.outer(points[:, i], unit[j]) - np.outer(points[:, j], unit[i])
            for i, j in combinations(range(dim), 2)
        )
        vectors: list[PETSc.Vec] = []
        for mode in (*(np.tile(axis, len(points)) for axis in unit), *turns):
            vector = matrix.createVecRight()
            vector.array_w[:] = mode.ravel()
            for other in vectors:
                vector.axpy(-vector.dot(other), other)
            vector.normalize()
            vectors.append(vector)
        modes = PETSc.NullSpace().create(vectors=vectors, comm=matrix.comm)
        matrix.setNearNullSpace(modes)
        for part in (modes, *vectors):
            part.destroy()

    def refresh(self) -> None:
        self._assembled.refresh()

    def solve(self, force: NDArray) -> NDArray:
        halo = self._coarse.halo
        return self._up @ halo.spread(self._assembled.solve(halo.collect(self._down @ force)))

    def close(self) -> None:
        self._assembled.close()
