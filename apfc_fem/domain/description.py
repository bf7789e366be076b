"""Descriptions of domains: a box or a mesh, with its boundary conditions and its applied strain."""

from dataclasses import KW_ONLY
from os import PathLike
from pathlib import Path
from typing import Annotated, Any

from dolfinx.mesh import Mesh, MeshTags
from pydantic import PlainValidator

from apfc_fem.core.errors import InputError
from apfc_fem.core.validation import Matrix, Point, description
from apfc_fem.domain.boundary import Boundary
from apfc_fem.domain.influx import Influxes
from apfc_fem.domain.loading import Ramp, peak
from apfc_fem.initial.planar import MOST_STRAIN


def _refuse_overdriven(strain: Matrix | None, ramp: Ramp | None) -> None:
    if strain is not None and isinstance(ramp, tuple) and (size := peak(strain, ramp)) > MOST_STRAIN:
        problem = f"takes the strain to {size:g}, which is too large for any crystal"
        raise InputError(f"{problem}; a factor of 1 is the whole strain, and 1 % is 0.01", "ramp")


@description
class Box:
    """A rectangle or a cuboid between two corners.

    ``strain`` deforms a periodic box with all that is in it, u = ramp(t) × strain·r.
    ``influx`` says what enters through each wall that it names, as in ``{"ymax": {"n0": 1e-4}}``.
    """

    lower: Point
    upper: Point
    boundary: Boundary = "no-flux"
    _: KW_ONLY
    strain: Matrix | None = None
    ramp: Ramp | None = None
    influx: Influxes = None

    def __post_init__(self) -> None:
        if len(self.lower) != len(self.upper):
            raise InputError("the two corners must have the same number of entries", "box")
        if any(low >= high for low, high in zip(self.lower, self.upper, strict=True)):
            problem = f"the first corner {list(self.lower)} must lie below the second {list(self.upper)}"
            raise InputError(f"{problem} on every axis", "box")
        _refuse_overdriven(self.strain, self.ramp)


def _source(value: Any) -> Path | Mesh:
    if isinstance(value, Mesh):
        return value
    if not isinstance(value, str | PathLike) or "\0" in str(value):
        raise ValueError(f"must be the path of a mesh file, not {value!r}")
    return Path(value)


@description
class MeshDomain:
    """The region that a mesh file or a DOLFINx mesh covers. That mesh is the coarsest of the run.

    A file's physical groups can be named in ``boundary``. For a DOLFINx mesh, each value of ``tags``
    is a group. ``strain``, ``ramp`` and ``influx`` are as for a box.
    """

    mesh: Annotated[str | PathLike | Mesh, PlainValidator(_source)]
    boundary: Boundary = "no-flux"
    _: KW_ONLY
    tags: tuple[MeshTags, ...] = ()
    strain: Matrix | None = None
    ramp: Ramp | None = None
    influx: Influxes = None

    def __post_init__(self) -> None:
        if self.tags and not isinstance(self.mesh, Mesh):
            raise InputError("go with a DOLFINx mesh; a file brings its own groups", "tags")
        _refuse_overdriven(self.strain, self.ramp)


Domain = Box | MeshDomain


def as_domain(domain: Domain | Mesh) -> Domain:
    if isinstance(domain, Mesh):
        return MeshDomain(domain)
    if not isinstance(domain, Domain):
        raise InputError(f"must be a Box, a MeshDomain or a DOLFINx mesh, not {domain!r}", "domain")
    return domain
