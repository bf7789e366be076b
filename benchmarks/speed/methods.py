"""The adaptive method at its defaults, beside the others at their cheapest settings that are as accurate."""

import time
import warnings

from benchmarks.harness import ROOT, call, measure, publish, table
from benchmarks.reference import Errors
from benchmarks.speed.peers import Contest, Setting
from benchmarks.speed.picture import draw_ratios
from benchmarks.speed.process import stretch, typical

# For each case, the sides of the boxes in which it is timed. The first serves to search for settings.
SIDES = {"dilute-2d": [768, 1536, 3072, 6144, 12288], "dilute-3d": [320, 640, 1280], "crowded": [768]}
SPECTRAL = {"spectral, stable step": False, "spectral, damped steps": True}
STENCIL_SPACINGS = [3, 2.4, 768 / 360]
# The recipe blows up at twice this step, and still misses at a quarter of it. So its time is a lower bound.
RECIPE_STEP = 10
HEADER = ["Case", "Method", "Setting", "Errors", "Steps", "Seconds", "In steps", "Ratio"]


def transform_share(path, settings):
    import apfc_fem as apfc  # only under MPI

    warnings.simplefilter("ignore", apfc.ResultWarning)  # of the coarse grid and the long steps
    sim, spent = apfc.Case(path, settings).simulation(), []
    transform = sim._engine._method._transform

    def timed(*arguments, **keywords):
        started = time.perf_counter()
        transform(*arguments, **keywords)
        spent.append(time.perf_counter() - started)

    sim._engine._method._transform, started = timed, time.perf_counter()
    while (total := time.perf_counter() - started) < 5:
        sim.step()
    return sum(spent) / total


def times(ratio):
    return f"{ratio:.2g}×" if ratio < 9.95 else f"{float(f'{ratio:.3g}'):,.0f}×"


def spectral(contest, damped):
    """The cheapest setting that holds in the case's own box too, with its run there."""
    for setting in contest.spectral(damped):
        result = typical(contest.name, *setting.keys, ranks=None)
        if Errors.of(result.energies, contest.rows).hold:
            return setting, result
    raise SystemExit(f"{contest.name}: no setting of the spectral method holds")


def stencil(contest):
    """Its setting, errors, steps and seconds."""
    for spacing in STENCIL_SPACINGS:
        setting = Setting("finite-difference", spacing, contest.stable("finite-difference", spacing))
        errors, result = contest.try_out(*setting.keys)
        if errors.hold:
            break
    begun = stretch(contest.name, *setting.keys, dt=setting.dt, steps=300, ranks=None)
    return str(setting), errors, result["steps"], begun.extended(result["steps"], contest.frames)


def recipe(contest):
    """As ``stencil``. The iterative solver takes the same steps much sooner, so it gives their errors."""
    keys = ["mesh.degree=1", "time.scheme=imex", f"time.dt={RECIPE_STEP}"]
    result = measure(contest.name, *keys)
    errors = Errors.of(dict(result["energies"]), contest.rows)
    stretch(contest.name, *keys, "solver.linear=direct", dt=RECIPE_STEP, steps=1)  # compiles
    begun = stretch(contest.name, *keys, "solver.linear=direct", dt=RECIPE_STEP, steps=40)
    alike = result["node_steps"] / begun.history["nodes"][1:].mean()  # steps on a mesh of that size
    return f"Δt {RECIPE_STEP}", errors, result["steps"], begun.extended(alike, contest.frames)


def contested(contest, sides):
    """Rows of the table, the ratios by method and side, and the share of the transforms."""
    name = contest.name
    for keys, ranks in (([], 2), (["solver.method=spectral"], None)):  # these compile
        stretch(name, *keys, contest.box(contest.small), dt=0.1, steps=1, ranks=ranks)
    ours = {side: typical(name, contest.box(side)) for side in sides}
    own = ours[contest.side]
    if not (errors := Errors.of(own.energies, contest.rows)).hold:
        raise SystemExit(f"{name}: the defaults are off by {errors}")
    nodes = f"defaults, {own.history['nodes'].max():,.0f} nodes"
    rows = [[f"`{name}`", "adaptive", nodes, str(errors), str(own.steps), f"{own.seconds:.1f}", "", ""]]
    ratios = {}
    for label, damped in SPECTRAL.items():
        setting, result = spectral(contest, damped)
        seconds = {contest.side: result.seconds}
        for side in sides:
            if side != contest.side:
                keys = [*setting.keys, contest.box(side)]
                begun = stretch(name, *keys, dt=contest.stable("spectral", 4), steps=40, ranks=None)
                seconds[side] = begun.extended(result.steps, contest.frames)
        ratios[label] = {side: seconds[side] / ours[side].seconds for side in sides}
        figures = [f"{result.steps:,}", f"{result.seconds:.1f}", f"{result.steps * result.step:.1f}"]
        errors, ratio = Errors.of(result.energies, contest.rows), times(ratios[label][contest.side])
        rows.append(["", label, str(setting), str(errors), *figures, f"**{ratio}**"])
    share = call(transform_share, str(contest.path), setting.keys, ranks=1)
    if name == "dilute-2d":
        for label, method in (("finite differences", stencil), ("the review's recipe", recipe)):
            setting, errors, steps, seconds = method(contest)
            found = str(errors) if errors.hold else f"{errors}: misses"
            ratio = f"**{'' if errors.hold else 'over '}{times(seconds / own.seconds)}**"
            rows.append(["", label, setting, found, f"{steps:,}", f"{seconds:,.0f}, scaled", "", ratio])
    return rows, ratios, share


def main():
    rows, ratios, shares, whole = [], {}, [], {}
    for name, sides in SIDES.items():
        contest = Contest(name, sides[0])
        found, ratios[name], share = contested(contest, sides)
        rows, whole[name] = rows + found, contest.side
        shares.append(f"{share:.0%} in `{name}`")
    note = f"The transforms' share of a spectral step is {', '.join(shares)}."
    publish("performance.md", "methods", f"{table(HEADER, rows)}\n\n{note}")
    draw_ratios(ratios, whole, ROOT / "docs/images/speed.png")
