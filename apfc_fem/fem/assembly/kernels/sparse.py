"""The product with Σₖ (matrix k) ⊗ (coupling k), compiled for one pattern of couplings."""

from collections import defaultdict
from itertools import zip_longest
from pathlib import Path

import numpy as np
from numpy.typing import DTypeLike, NDArray

from apfc_fem.codegen.compiler import Library, source, widest_register


class SparseKernel:
    """``pairs`` marks the couplings that may be other than zero, as [matrix, to field, from field].

    Each is one lane of a product of two registers, of which one has had its lanes reordered.
    """

    def __init__(self, pairs: NDArray, precision: DTypeLike) -> None:
        matrices, fields, _ = pairs.shape
        self._precision = np.dtype(precision)
        width = min(widest_register() // self._precision.itemsize, 2 ** (fields.bit_length() - 1))
        firsts = [*range(0, fields - width, width), fields - width]
        lines: list[str] = []
        places: list[int] = []
        for target, first in enumerate(firsts):
            # By matrix and by the register that they come from: the fields that each lane takes.
            wanted: dict[tuple[int, int], list[list[int]]] = defaultdict(lambda: [[] for _ in range(width)])
            for k, lane, field in np.argwhere(pairs[:, first : first + width]).tolist():
                wanted[k, field // width][lane].append(field)
            for (k, origin), lanes in wanted.items():
                for layer in zip_longest(*lanes):
                    picked = ", ".join(
                        "0" if field is None else str(field - firsts[origin]) for field in layer
                    )
                    both = f"sum[{origin}][{k}], " * 2
                    lines.append(
                        f"  result[{target}] += factor[{len(lines)}] * PICK(places, {both}{picked});"
                    )
                    places += [
                        pairs.size if field is None else (k * fields + first + lane) * fields + field
                        for lane, field in enumerate(layer)
                    ]
        self._places = np.array(places, dtype=int)
        values = {"matrices": matrices, "fields": fields, "width": width, "couplings": "\n".join(lines)}
        library = Library(source(Path(__file__).with_suffix(".c"), precision, **values))
        self.apply, self.add = library.apply, library.add

    def factors(self, couplings: NDArray) -> NDArray:
        """The couplings as the kernel reads them."""
        return np.append(couplings, 0.0)[self._places].astype(self._precision)

    def empty(self) -> NDArray:
        """Room for the factors."""
        return np.zeros(len(self._places), self._precision)
