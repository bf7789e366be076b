"""A gliding dipole

Two edges start 200 apart on each glide plane of the triangular lattice, in a periodic box of side 800:
without a load, and under a shear of 1 % that aids or opposes their attraction. Speeds are those at which
they close in from t = 500 to 2,500. The opposing shear about cancels the attraction, so there the error of
`velocity` is taken relative to the speed without a load.
"""

import numpy as np

import apfc_fem as apfc
from benchmarks.checks import SPACING, model, periodic
from benchmarks.checks.row import above, below, close, equal
from benchmarks.harness import call

START, END = 500, 2500


def glide(angle, shear):
    """Whether both were always found, and their closing speed by position and by their velocities."""
    along, normal = (np.array([np.cos(a), np.sin(a)]) for a in np.radians([angle, angle + 90]))
    box = periodic(800, strain=(-shear * np.outer(along, normal)).tolist())
    sim = apfc.Simulation(model(), box, apfc.Crystal(apfc.Dipole((0, 0), 200 * along, SPACING * along)))
    path = {}
    sim.run(
        END, [apfc.Observer(lambda sim: None, START), lambda sim: path.update({sim.time: sim.dislocations()})]
    )

    def right(found):
        signs = [np.sign(each.position @ along) for each in found]
        vectors = [each.burgers for each in found]
        return (
            sorted(signs) == [-1, 1]
            and np.allclose(vectors, SPACING * np.outer(signs, along))
            and found[1].id == 1
        )

    if not all(map(right, path.values())):
        return False, np.nan, np.nan
    times = [time for time in path if time >= START]
    gaps = [sum(abs(each.position @ along) for each in path[time]) for time in times]
    speeds = [-sum(each.velocity @ each.burgers for each in path[time]) / SPACING for time in times]
    return True, (gaps[0] - gaps[-1]) / (END - START), np.trapezoid(speeds, times) / (END - START)


def rows():
    for angle in (0, 60, 120):
        found, tracked, velocity = map(
            list, zip(*(call(glide, angle, shear) for shear in (0, 0.01, -0.01)), strict=True)
        )
        plane = f"Plane at {angle}°"
        yield equal(
            f"{plane}: runs with both, their b and their ids at every step",
            3,
            "The initial state",
            sum(found),
        )
        yield above(f"{plane}: speed without a load", 0, "They attract", tracked[0])
        yield above(f"{plane}: aided", tracked[0], "The speed without a load", tracked[1])
        yield below(f"{plane}: opposed", tracked[0], "The speed without a load", tracked[2])
        yield close(
            f"{plane}: mean `velocity`, unloaded or aided",
            tracked[:2],
            "Tracked positions",
            velocity[:2],
            0.05,
        )
        error = abs(velocity[2] - tracked[2]) / tracked[0]
        yield below(f"{plane}: relative error of `velocity`, opposed", 0.05, "Tracked positions", error)
