"""The fields around one edge with b along x, beside those of continuum theories."""

import numpy as np
from matplotlib.figure import Figure

from benchmarks.checks import SPACING

REACH = 110
PARTS = {"xx": (0, 0), "yy": (1, 1), "xy": (0, 1)}


def draw(sim, solid, elastic, core, path):
    """``elastic`` gives the classical stress of the whole array. Collective."""
    along, burgers = np.linspace(-REACH, REACH, 330), (SPACING, 0)
    offsets = np.array(np.meshgrid(along, along))
    cuts = {
        "xx": np.array([0 * along, along]),
        "yy": np.array([0 * along, along]),
        "xy": np.array([along, 0 * along]),
    }

    def sampled(offsets):
        return [sim.sample((offsets.T + core).T, name) for name in ("strain", "stress")]

    maps, lines = sampled(offsets), {part: sampled(cut) for part, cut in cuts.items()}
    if sim.comm.rank > 0:
        return
    mu = solid.shear_modulus
    figure = Figure(figsize=(10.5, 9.6), layout="constrained")
    panels = figure.subplots(3, 3)
    for row, (name, values, limit) in enumerate(
        [("strain U", maps[0], 0.04), ("stress σ/μ", maps[1] / mu, 0.08)]
    ):
        for axes, (part, index) in zip(panels[row], PARTS.items(), strict=True):
            axes.set(facecolor="grey", title=f"{name.split()[0]} {part}", xlabel="x", ylabel="y")
            image = axes.imshow(
                values[index], "RdBu_r", vmin=-limit, vmax=limit, origin="lower", extent=[-REACH, REACH] * 2
            )
        figure.colorbar(image, ax=panels[row], label=f"{name}" + (" (grey: undefined)" if row == 0 else ""))
    classical, levels = elastic((offsets.T + core).T) / mu, [-0.04, -0.02, 0.02, 0.04]
    for axes, index in zip(panels[1], PARTS.values(), strict=True):
        axes.contour(
            along, along, maps[1][index] / mu, levels, colors="black", linestyles="solid", linewidths=0.8
        )
        axes.contour(
            along, along, classical[index], levels, colors="green", linestyles="dashed", linewidths=0.8
        )
    for axes, (part, index) in zip(panels[2], PARTS.items(), strict=True):
        cut, (strain, stress) = cuts[part], lines[part]
        hooke = mu * (2 * strain + np.trace(strain) * np.eye(2)[..., None])
        others = elastic((cut.T + core).T) - solid.edge_stress(cut, burgers)
        axes.plot(along, stress[index] / mu, "black", label="APFC stress")
        axes.plot(along, hooke[index] / mu, "grey", linewidth=0.8, label="Hooke's law on APFC strain")
        for label, color, options in (
            ("classical", "green", {}),
            ("non-singular", "tab:orange", {"core": 2 * SPACING}),
            ("strain gradient", "tab:purple", {"length": SPACING}),
        ):
            theory = (others + solid.edge_stress(cut, burgers, **options))[index] / mu
            theory[len(along) // 2] *= 1 if options else np.nan  # no line across the pole
            axes.plot(along, theory, color=color, linestyle="dashed", linewidth=1, label=label)
        axes.set(
            title=f"σ{part}/μ through the core",
            xlabel="x" if part == "xy" else "y",
            ylim=1.4 * stress[index].max() / mu * np.array([-1, 1]),
        )
    figure.legend(
        *panels[2, 0].get_legend_handles_labels(), loc="outside lower center", ncols=5, frameon=False
    )
    path.parent.mkdir(exist_ok=True)
    figure.savefig(path, dpi=90)
