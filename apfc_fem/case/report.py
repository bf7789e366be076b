"""What ``apfc-fem check`` prints. It is ASCII, which standard output takes in any locale."""

from apfc_fem.grid.setup import GridSetup
from apfc_fem.setup.plan import Plan


def report(plan: Plan) -> str:
    """Raises an InputError if the first mesh would be too large. Collective."""
    nodes = plan.adaptor.survey().nodes
    rows = plan.model.summary()
    rows += _grid(plan, plan.grid, nodes) if plan.grid else _numerics(plan, nodes)
    return "\n".join(f"{label:<18}{text}" for label, text in rows)


def _grid(plan: Plan, setup: GridSetup, nodes: float) -> list[tuple[str, str]]:
    shown = nodes * plan.bytes_per_node
    return [
        ("resolution", f"{setup.method}, spacing = {setup.spacing:g}"),
        ("time", f"dt = {setup.dt:g}, stable up to {setup.stable:.3g}"),
        ("grid", " x ".join(map(str, setup.grid.counts)) + " points"),
        ("memory", f"about {(setup.memory + shown) / 1e9:.2g} GB{_frames(plan)}, plus 0.2 GB"),
    ]


def _numerics(plan: Plan, nodes: float) -> list[tuple[str, str]]:
    mesh, time = plan.mesh, plan.time
    threshold = f"threshold = {mesh.threshold:g}, " if len(plan.model.G) else ""
    criteria = [f"tolerance = {mesh.tolerance:g}"] * (mesh.criterion == "error")
    if plan.adaptor.resolution.by_gradient:
        criteria.append(f"{threshold}points_per_wavelength = {mesh.points_per_wavelength:g}")
    adaptive = f"h_min = {mesh.h_min:g}, h_max = {mesh.h_max:g}, {', '.join(criteria)}"
    steps = f"dt = {time.dt:g}" if time.dt else f"automatic steps, tolerance = {time.tolerance:g}"
    return [
        ("resolution", f"P{mesh.degree}, {adaptive if mesh.adapt else f'uniform, h_min = {mesh.h_min:g}'}"),
        ("time", f"{time.scheme}, {steps}"),
        ("solver", plan.solver_description),
        *([("basis", str(mesh.basis))] if plan.adaptor.basis else []),
        ("first mesh", f"about {float(f'{nodes:.2g}'):,.0f} nodes"),
        (
            "memory",
            f"about {nodes * plan.bytes_per_node / 1e9:.2g} GB for that mesh{_frames(plan)}, "
            "plus 0.2 GB a rank",
        ),
    ]


def _frames(plan: Plan) -> str:
    each = plan.frame_bytes / plan.comm.size
    return f", {each / 1e9:.2g} GB a rank for the initial frames" if each else ""
