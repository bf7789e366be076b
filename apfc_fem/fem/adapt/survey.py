"""What the first mesh will need, found before any is built."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
from mpi4py import MPI

from apfc_fem.core.limits import Budget
from apfc_fem.core.parallel import bounding_boxes, together
from apfc_fem.core.support import Feature
from apfc_fem.domain.mesh.base import Focus
from apfc_fem.domain.region import Region
from apfc_fem.fem.adapt.indicators.indicator import Indicator
from apfc_fem.fem.adapt.node_estimate import node_estimate
from apfc_fem.fem.adapt.resolution import Resolution
from apfc_fem.fem.adapt.scan import Scan, SizeSamples, wished_field
from apfc_fem.fem.adapt.size_field import SizeField

# Margins and grading multiply the nodes that the features themselves need by about this.
OVERHEAD = 2.0


class Survey(NamedTuple):
    """Roughly how many ``nodes`` the first mesh will have, and where."""

    nodes: float
    field: SizeField
    focus: Focus | None


def survey(
    scan: Scan,
    indicators: Sequence[Indicator],
    region: Region,
    resolution: Resolution,
    budget: Budget,
    margin: float,
) -> Survey:
    """Raises an InputError if the mesh would be too large. Collective."""
    dim = region.dimension
    nodes = float(resolution.node_density(resolution.coarsest, dim)) * region.volume
    if region.given is not None:
        nodes = max(nodes, len(region.given.points) * resolution.degree**dim)
    budget.check(nodes, "the mesh needs at least")
    if not resolution.adapt:
        return Survey(nodes, SizeField.empty(dim), None)
    everywhere = float(resolution.node_density(resolution.h_min, dim)) * region.volume
    share = region.volume / scan.scene.extent.prod()
    for least in node_estimate(scan, indicators, resolution) if nodes + everywhere > budget.nodes else ():
        budget.check(nodes + min(share * least, everywhere), "the mesh needs at least")
    scan.measure_amplitudes()
    field, features = wished(
        scan.comm, scan.wishes(indicators, resolution), region, resolution, budget, margin
    )
    nodes += min(OVERHEAD * features, everywhere)
    whole = features <= budget.nodes  # else the scan has given up
    budget.check(nodes, f"the mesh needs {'about' if whole else 'at least'}")
    if (
        scan.model.features & {Feature.EIGENSTRAIN, Feature.VARYING} or region.lined
    ):  # these have fine zones that the scan doesn't count
        return Survey(nodes, field, None)
    finest = field.balls[field.balls[:, -1] < 2 * resolution.h_min, :-2]
    lowers, uppers = zip(*bounding_boxes(scan.comm, region.periodicity.wrap(finest)), strict=True)
    lower, upper = np.min(lowers, axis=0), np.max(uppers, axis=0)
    if not (lower <= upper).all():
        lower, upper = region.lower, region.upper
    return Survey(nodes, field, Focus(lower, upper, features / everywhere))


def wished(
    comm: MPI.Intracomm,
    wishes: Iterable[SizeSamples],
    region: Region,
    resolution: Resolution,
    budget: Budget,
    margin: float,
) -> tuple[SizeField, float]:
    """This rank's size field, with a ``margin`` in units of h_min, and the nodes of all. Collective."""
    with together(comm):
        field, nodes = wished_field(
            wishes, region.dimension, resolution, margin * resolution.h_min, budget.nodes
        )
    return field, comm.allreduce(nodes)
