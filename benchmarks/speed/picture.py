"""The ratios of the times against the size of the box."""

from matplotlib.figure import Figure
from matplotlib.ticker import NullLocator, StrMethodFormatter

# The panel and the marker of each case.
PLACES = {"dilute-2d": (0, "o"), "crowded": (0, "s"), "dilute-3d": (1, "o")}
TITLES = ["2D: one grain in a crystal", "3D: one grain in a crystal"]


def draw_ratios(ratios, whole, path):
    """``ratios`` is indexed [case][method][side], and ``whole`` has the side at which nothing was scaled."""
    figure = Figure(figsize=(9, 4.2), layout="constrained")
    panels = figure.subplots(1, 2, sharey=True)
    for case, methods in ratios.items():
        axes, marker = panels[PLACES[case][0]], PLACES[case][1]
        for i, (method, by_side) in enumerate(methods.items()):
            style = {"marker": marker, "color": f"C{i}"}
            if len(by_side) > 1:
                axes.plot(*zip(*by_side.items(), strict=True), markerfacecolor="white", label=method, **style)
                axes.set(xscale="log", yscale="log", xlabel="side of the box")
                axes.set_xticks(list(by_side), [f"{side:,}" for side in by_side])
            axes.plot(whole[case], by_side[whole[case]], **style)
        if len(by_side) == 1:
            place = whole[case], by_side[whole[case]]
            axes.annotate("a box full of turned grains", place, xytext=(8, -3), textcoords="offset points")
    for axes, title in zip(panels, TITLES, strict=True):
        axes.axhline(1, color="black", linewidth=0.8)
        axes.xaxis.set_minor_locator(NullLocator())
        axes.yaxis.set_major_formatter(StrMethodFormatter("{x:g}×"))
        axes.grid(alpha=0.3)
        axes.set_title(title)
    panels[0].set_ylabel("spectral time / adaptive time")
    panels[1].legend(title="hollow: scaled from a stretch", loc="upper left")
    figure.savefig(path, dpi=110)
