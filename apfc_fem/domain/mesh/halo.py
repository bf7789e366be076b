"""Ghost updates of arrays that have a row for each node."""

from dolfinx import la
from dolfinx.common import IndexMap
from numpy.typing import DTypeLike, NDArray


class Ghosted:
    """An array whose ``rows`` are the ``owned`` ones and then the ghosts. All methods are collective."""

    def __init__(self, index_map: IndexMap, width: int, precision: DTypeLike) -> None:
        self._vector = la.vector(index_map, width, precision)
        self.rows: NDArray = self._vector.array.reshape(-1, width)
        self.owned: NDArray = self.rows[: index_map.size_local]

    def spread(self) -> None:
        """Copy each row to its ghosts."""
        self._vector.scatter_forward()

    def collect(self) -> None:
        """Add each ghost to the row that it stands for."""
        self._vector.scatter_reverse(la.InsertMode.add)


class Halo:
    """Moves rows of nodal values between the rank that owns each node and those that ghost it."""

    def __init__(self, index_map: IndexMap) -> None:
        self._map = index_map
        self._buffers: dict[int, Ghosted] = {}

    def ghosted(self, width: int, precision: DTypeLike = float) -> Ghosted:
        """A new array of zeros. Collective."""
        return Ghosted(self._map, width, precision)

    def buffer(self, width: int) -> Ghosted:
        """The one array of this width that ``spread`` and ``collect`` use too. Collective."""
        if width not in self._buffers:
            self._buffers[width] = self.ghosted(width)
        return self._buffers[width]

    def spread(self, owned: NDArray) -> NDArray:
        """The owned rows and then the ghost rows, in a buffer that the next call reuses. Collective."""
        buffer = self.buffer(owned.shape[1])
        buffer.owned[:] = owned
        buffer.spread()
        return buffer.rows

    def collect(self, rows: NDArray) -> NDArray:
        """The owned rows, each with what its ghosts hold added to it. Collective."""
        owned = self._map.size_local
        if self._map.comm.size > 1:
            buffer = self.buffer(rows.shape[1])
            buffer.owned[:], buffer.rows[owned:] = 0, rows[owned:]
            buffer.collect()
            rows[:owned] += buffer.owned
        return rows[:owned]
