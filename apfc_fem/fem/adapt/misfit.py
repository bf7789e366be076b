"""The size field of an eigenstrain, whose elastic field is too faint for the criterion to see."""

import numpy as np
from mpi4py import MPI

from apfc_fem.core.parallel import together
from apfc_fem.fem.adapt.resolution import Resolution
from apfc_fem.fem.adapt.size_field import SizeField
from apfc_fem.fem.adapt.tiles import steepness, tiles
from apfc_fem.initial.eigenstrain import EigenstrainField
from apfc_fem.initial.scene import Scene

# Across a cell, the eigenstrain changes by at most this share of its largest value.
CHANGE = 1 / 4
# Away from there, a cell is at least this many of its own sizes from the change.
GRADING = 1.5


def misfit_field(comm: MPI.Intracomm, scene: Scene, resolution: Resolution) -> SizeField:
    """Collective."""
    field, found = EigenstrainField(scene), [SizeField.empty(scene.dimension)]
    for support in field.supports:  # one by one, so that a strong inclusion doesn't hide a weak one
        points, slopes, peak = [np.empty((0, scene.dimension))], [np.empty(0)], 0.0
        with together(comm), np.errstate(all="ignore"):
            for grid, lower, steps in tiles(comm, scene, [support], "model.eigenstrain"):
                x = lower + grid.reshape(len(grid), -1).T * steps
                values = field.anywhere(x.T)
                values[~np.isfinite(values)] = np.nan
                slope = np.nan_to_num(steepness(values.reshape(grid.shape[1:]), steps)).ravel()
                peak = max(peak, np.abs(np.nan_to_num(values)).max())
                steep = slope * resolution.h_max > CHANGE * peak
                points.append(x[steep])
                slopes.append(slope[steep])
        sizes = np.maximum(CHANGE * comm.allreduce(peak, MPI.MAX) / np.concatenate(slopes), resolution.h_min)
        size, centers = resolution.h_min, np.concatenate(points)
        while size < resolution.h_max:
            spacing = size / 2  # a sparser cloud says as much
            cloud = spacing * np.unique(np.rint(centers[sizes < size * 2**0.5] / spacing), axis=0)
            found.append(SizeField.of(cloud, np.full(len(cloud), GRADING * size), np.full(len(cloud), size)))
            size *= 2
    return SizeField.union(found)
