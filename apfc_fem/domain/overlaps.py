"""Walls that overlap. The later one holds, but TOML keeps no order among the keys of a table."""

from collections.abc import Iterator
from itertools import combinations

import numpy as np
from numpy.typing import NDArray

from apfc_fem.core.parallel import together
from apfc_fem.core.validation import folded
from apfc_fem.domain.boundary import DEFAULT, Condition, Fixed, named_parts
from apfc_fem.domain.description import Domain
from apfc_fem.domain.loading import Schedule
from apfc_fem.domain.mesh.base import BaseMesh
from apfc_fem.domain.region import Region
from apfc_fem.initial.context import typed

WALL_ORDER = "the walls rest on the order of the keys of domain.boundary, which a TOML library may change"
# Two fixed walls agree where their displacements differ by less than this.
AGREED = 1e-6


def wall_warnings(domain: Domain, region: Region) -> list[str]:
    """Of all orders of the keys, those that draw none of these give the same walls. Collective."""
    return [f"{WALL_ORDER}: {problem}" for problem in _found(domain, region) if problem]


def in_any_order(domain: Domain, region: Region) -> bool:
    """Whether all orders of the keys give the same walls. Collective."""
    return isinstance(domain.boundary, dict) and not _found(domain, region)


def _found(domain: Domain, region: Region) -> list[str]:
    if not isinstance(domain.boundary, dict):
        return []
    with together(region.comm):
        found = [*_problems(domain.boundary, region, region.whole)] if region.whole else None
    return region.comm.bcast(found)


def _problems(boundary: dict[str, Condition], region: Region, base: BaseMesh) -> Iterator[str]:
    """One for each pair whose order matters. It is empty if the later part lies within the earlier one."""
    groups = [name for name, mask in base.groups.items() if mask.ndim == 2]
    masks: dict[str, NDArray] = {}
    keys = {key: key for key in boundary}
    for part, key in named_parts(keys, region.dimension, groups, "boundary", DEFAULT):
        if part != DEFAULT:
            masks[key] = masks.get(key, False) | base.group(part)
    kinds = {key: Fixed() if boundary[key] == "fixed" else boundary[key] for key in masks}
    repeating = np.zeros(base.cells.shape, dtype=bool)
    for name, kind in region.parts.items():
        if kind == "periodic":
            repeating |= base.group(name)
    # A periodic face is no wall, whichever groups lie in it.
    masks |= {key: mask & ~repeating for key, mask in masks.items() if folded(key) in map(folded, groups)}
    for first, second in combinations(masks, 2):
        early, late = masks[first], masks[second]
        if kinds[first] == kinds[second]:
            continue
        if not (early & late).any():
            shared = base.points[np.intersect1d(base.facets[early], base.facets[late])].T
            if (place := _parting(kinds[first], kinds[second], shared, region)) is not None:
                yield (
                    f"{first} and {second} meet at {typed(place)} and move it differently, and there "
                    f"{second} holds; give them loads that agree where they meet"
                )
        elif (late & ~early).any() and not (early & ~late).any():
            yield f"{first} has no effect, for {second} comes later and covers it; put it after {second}"
        elif (late & ~early).any() or not (early & ~late).any():
            yield f"{first} and {second} overlap, and there {second} holds; name parts that don't overlap"
        else:
            yield ""


def _parting(first: Condition, second: Condition, x: NDArray, region: Region) -> NDArray | None:
    """One of the points ``x`` that both hold fixed, but at some time in different places."""
    if not (isinstance(first, Fixed) and isinstance(second, Fixed) and x.size):
        return None
    middle, walls = (region.lower + region.upper) / 2, (first, second)
    if any(callable(load) for wall in walls for load in (wall.displacement, wall.ramp)):
        return x[:, 0]  # there is no telling
    for time in [0.0, *(kink for wall in walls for kink in Schedule(wall.ramp).kinks)]:
        u, v = (Schedule(wall.ramp)(time) * wall._displacement(x, middle, time) for wall in walls)
        if (gaps := np.abs(u - v).max(axis=0)).max() > AGREED:
            return x[:, gaps.argmax()]
    return None
