"""The time levels in a checkpoint.

A *compact* checkpoint takes a third of the room. It has the newest level bit for bit, but without the
auxiliary fields, which follow from the others. Older levels serve only for rates and guesses, so their
differences from it are rounded, to far less than the error of a step.
"""

from collections.abc import Sequence

import h5py
import numpy as np
from numpy.typing import NDArray

from apfc_fem.forms.problem import Problem
from apfc_fem.io.formats.precision import Bits, rounded
from apfc_fem.io.formats.rows import read_rows
from apfc_fem.models.base import BaseModel

# A state of this many real values has a whole checkpoint of some 10 MB, which takes longer than a frame does.
LARGE = 250_000
DIFFERENCE = Bits(16)


def is_large(nodes: int, model: BaseModel) -> bool:
    return nodes * (2 * len(model.G) + len(model.scalars)) >= LARGE


def level_rows(levels: Sequence[NDArray], problem: Problem, compact: bool) -> dict[str, NDArray]:
    """The datasets, from the values of the levels, newest first."""
    if not compact:
        return {f"levels/{i}": values for i, values in enumerate(levels)}
    newest, *older = (np.delete(values, problem.auxiliary, axis=1) for values in levels)
    differences = (rounded(values - newest, DIFFERENCE).astype(np.float32) for values in older)
    return {"newest": newest} | {f"differences/{i}": values for i, values in enumerate(differences, 1)}


def read_levels(file: h5py.File, rows: NDArray, problem: Problem, count: int) -> tuple[list[NDArray], bool]:
    """Their values, and whether they were compact. Then the auxiliary fields are 0."""
    if "newest" not in file:
        return [read_rows(file[f"levels/{i}"], rows) for i in range(count)], False
    newest, places = read_rows(file["newest"], rows), np.arange(len(problem.names))
    levels = [np.zeros((len(rows), len(places))) for _ in range(count)]
    for i, values in enumerate(levels):
        difference = read_rows(file[f"differences/{i}"], rows) if i else 0
        values[:, np.delete(places, problem.auxiliary)] = newest + difference
    return levels, True
