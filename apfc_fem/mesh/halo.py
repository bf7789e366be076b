"""Ghost updates of arrays that have a row for each node."""

from dolfinx import la
from dolfinx.common import IndexMap
from numpy.typing import NDArray


class Halo:
    """Moves rows of nodal values between the rank that owns each node and those that ghost it."""

    def __init__(self, index_map: IndexMap) -> None:
        self._map = index_map
        self._vectors: dict[int, la.Vector] = {}

    def _vector(self, width: int) -> la.Vector:
        if width not in self._vectors:
            self._vectors[width] = la.vector(self._map, width)
        return self._vectors[width]

    def spread(self, owned: NDArray) -> NDArray:
        """The owned rows and then the ghost rows, in a buffer that the next call reuses. Collective."""
        vector = self._vector(owned.shape[1])
        rows = vector.array.reshape(-1, owned.shape[1])
        rows[: len(owned)] = owned
        vector.scatter_forward()
        return rows

    def collect(self, rows: NDArray) -> NDArray:
        """The owned rows, each with what its ghosts hold added to it. Collective."""
        owned = self._map.size_local
        if self._map.comm.size > 1:
            vector = self._vector(rows.shape[1])
            buffer = vector.array.reshape(rows.shape)
            buffer[:owned], buffer[owned:] = 0, rows[owned:]
            vector.scatter_reverse(la.InsertMode.add)
            rows[:owned] += buffer[:owned]
        return rows[:owned]
