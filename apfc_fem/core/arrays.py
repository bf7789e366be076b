"""What NumPy offers too, but many times slower."""

import numpy as np
from numpy.typing import NDArray


def unique_rows(rows: NDArray) -> tuple[NDArray, NDArray]:
    """The distinct rows in order, and the place of each row among them."""
    order = np.lexsort(rows.T[::-1])
    ordered, new, places = rows[order], np.ones(len(rows), dtype=bool), np.empty(len(rows), dtype=int)
    new[1:] = (ordered[1:] != ordered[:-1]).any(axis=1)
    places[order] = new.cumsum() - 1
    return ordered[new], places
