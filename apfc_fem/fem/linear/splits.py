"""The splits of PCFIELDSPLIT, and their names in PETSc's options."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from petsc4py import PETSc

from apfc_fem.forms.problem import Problem


class Split(NamedTuple):
    """``fields`` are places among those of the split above. ``parts`` divide them further."""

    name: str
    fields: Sequence[int]
    parts: Sequence["Split"] = ()


def _pair(name: str, names: tuple[str, str], own: Sequence[int], auxiliary: Sequence[int]) -> Split:
    """The auxiliary field is the first part, which is the one that a Schur complement eliminates."""
    count = len(own)
    parts = Split(names[1], range(count, 2 * count)), Split(names[0], range(count))
    return Split(name, [*own, *auxiliary], parts)


def splits_of(problem: Problem) -> Sequence[Split]:
    """One for each amplitude, for each further field with its potential, and for the velocity.

    PETSc reads ``fieldsplit_eta_…`` where it finds no ``fieldsplit_eta_1_…``, so that sets all amplitudes.
    """
    width, names = (1, ("phi", "chi")) if problem.real else (2, ("eta", "rho"))
    found = []
    for m, first in enumerate(range(0, problem.parts, width), 1):
        own = range(first, first + width)
        if problem.paired:
            found.append(_pair(f"{names[0]}_{m}", names, own, [problem.evolving + i for i in own]))
        else:
            found.append(Split(problem.names[first], own))
    for law in problem.laws:
        name = problem.names[law.field]
        found.append(_pair(name, (name, "mu"), [law.field], [law.potential]))
    if velocity := range(len(problem.names))[problem.velocity]:
        found.append(Split("velocity", velocity))
    taken = {field for split in found for field in split.fields}
    found += [Split(name, [field]) for field, name in enumerate(problem.names) if field not in taken]
    return found


def set_splits(ksp: PETSc.KSP, splits: Sequence[Split], nodes: range) -> None:
    """Give ``ksp`` a PCFIELDSPLIT, for a matrix in which this rank has these nodes. Collective."""
    if len(splits) == 1:  # PETSc takes no fewer than two
        splits = splits[0].parts
    if not splits:
        return
    pc = ksp.getPC()
    pc.setType("fieldsplit")
    starts = sum(len(split.fields) for split in splits) * np.arange(nodes.start, nodes.stop)
    for name, fields, _ in splits:
        rows = PETSc.IS().createGeneral(np.add.outer(starts, fields).astype(PETSc.IntType).ravel(), pc.comm)
        rows.setBlockSize(len(fields))
        pc.setFieldSplitIS((name, rows))
        rows.destroy()
    for split, inner in zip(splits, pc.getFieldSplitSubKSP(), strict=True):
        set_splits(inner, split.parts, nodes)
