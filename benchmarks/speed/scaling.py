"""How time, memory and iterations change with the nodes and with the ranks."""

from benchmarks.harness import measure, publish, table
from benchmarks.speed.process import median, run, stretch

RANKS = [1, 2, 4, 8, 16]
# For each case, a grain with the side of its box, and a step that is short enough for the start.
UNITS = {
    "dilute-2d": (2, "radius = 400, angle = 3", 1536, 2),
    "dilute-3d": (3, "radius = 40, angle = 6, axis = [1, 1, 1]", 320, 2),
}
STEPS = 12


def row_of_grains(case, count):
    dimension, grain, side, dt = UNITS[case]
    centers = [[side * (i + 0.5)] + [side / 2] * (dimension - 1) for i in range(count)]
    return [
        f"domain.box={[[0] * dimension, [side * count] + [side] * (dimension - 1)]}",
        f"initial.grain=[{', '.join(f'{{center = {center}, {grain}}}' for center in centers)}]",
        *(f"time.dt={dt}", f"time.end={STEPS * dt}", f"output.every={STEPS * dt}"),
    ]


def nodes():
    rows = []
    for case in UNITS:
        small, large = (
            sorted(
                (measure(case, *row_of_grains(case, count)) for _ in range(3)), key=lambda r: r["seconds"]
            )[1]
            for count in (1, 10)
        )
        growth = [large[key] / small[key] for key in ("node_steps", "seconds", "bytes", "iterations")]
        rows.append(
            [
                f"{UNITS[case][0]}D",
                f"{small['nodes']:,} → {large['nodes']:,}",
                *(f"{each:.3g}×" for each in growth),
                f"{small['bytes'] / small['nodes'] / 1e3:.1f} → {large['bytes'] / large['nodes'] / 1e3:.1f}",
                f"{1e6 * large['seconds'] / large['node_steps']:.1f}",
            ]
        )
    header = [
        "",
        "Most nodes",
        "Mean nodes",
        "Time a step",
        "Memory",
        "Iterations",
        "kB a node",
        "µs a node and step",
    ]
    publish("performance.md", "nodes", table(header, rows))


def two_ranks():
    stretch("dilute-3d", dt=0.1, steps=1)  # compiles
    pairs = [[run("dilute-3d", ranks=ranks) for ranks in (1, 2)] for _ in range(3)]
    one, two = map(median, zip(*pairs, strict=True))
    rows = [
        [label, f"{first:.1f} s", f"{second:.1f} s", f"**{first / second:.2f}×**"]
        for label, first, second in (
            ("The whole process", one.seconds, two.seconds),
            (
                "From t = 0 to the end",
                *(each.history["wall"][-1] - each.history["wall"][0] for each in (one, two)),
            ),
        )
    ]
    publish("performance.md", "two ranks", table(["`dilute-3d`", "1 rank", "2 ranks", "Ratio"], rows))


def many_ranks():
    rows = []
    for case in UNITS:
        results = [measure(case, ranks=ranks) for ranks in RANKS]
        rows += [
            [f"`{case}`", "Steps", *(str(each["steps"]) for each in results)],
            ["", "Iterations", *(f"{each['iterations']:,}" for each in results)],
            [
                "",
                "against 1 rank",
                *(f"{each['iterations'] / results[0]['iterations']:.2f}×" for each in results),
            ],
            ["", "Fullest rank", *(f"{each['imbalance']:.2f}×" for each in results)],
            ["", "Ghost nodes", *(f"{each['ghosts']:.0%}" for each in results)],
        ]
    publish("performance.md", "many ranks", table(["Case", "Ranks", *map(str, RANKS)], rows))


def main():
    nodes()
    two_ranks()
    many_ranks()
