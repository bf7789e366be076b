"""What ``apfc-fem check`` prints. It is ASCII, which standard output takes in any locale."""

import numpy as np

from apfc_fem.crystal.bulk import VOIGT
from apfc_fem.forms.flow.equilibrium import PhaseRelaxation
from apfc_fem.forms.flow.hydrodynamics import HydrodynamicProblem
from apfc_fem.grid.setup import GridSetup
from apfc_fem.models.amplitude import AmplitudeModel
from apfc_fem.models.front import FrontEquation
from apfc_fem.models.pfc import Model
from apfc_fem.models.scales import separations
from apfc_fem.models.warnings import above_liquid
from apfc_fem.setup.plan import Plan


def report(plan: Plan) -> str:
    """Raises an InputError if the first mesh would be too large. Collective."""
    nodes = plan.adaptor.survey().nodes
    rows = _front(plan.model) if isinstance(plan.model, FrontEquation) else _crystal(plan)
    rows += _grid(plan, plan.grid, nodes) if plan.grid else _numerics(plan, nodes)
    return "\n".join(f"{label:<18}{text}" for label, text in rows)


def _crystal(plan: Plan) -> list[tuple[str, str]]:
    model = plan.model
    mode = model._lattice.mode
    rows = [("lattice", f"{model.lattice or 'given vectors'}, {model.dimension}D, {len(model.G)} amplitudes")]
    for shell in range(mode.max() + 1):
        first = int(np.argmax(mode == shell))
        values = ", ".join(dict.fromkeys(f"{round(phi, 12):.6g}" for phi in model.amplitudes[mode == shell]))
        length = np.linalg.norm(model.G[first])
        factor = (
            f"Gamma = {model.Gamma[first]:.6g}"
            if isinstance(model, Model)
            else f"A = {model._stiffness[first]:.6g}"
        )
        rows.append((f"mode {shell + 1}", f"amplitude {values}  (|G| = {length:.6g}, {factor})"))
    constants, size = model.elastic_constants, len(VOIGT[model.dimension])
    index = [1, 2, 6] if model.dimension == 2 else list(range(1, 7))
    moduli = [
        f"C{index[i]}{index[j]} = {constants[i, j]:.6g}"
        for i in range(size)
        for j in range(i, size)
        if abs(constants[i, j]) > 1e-10 * constants.max()
    ]
    rows += [("moduli" if i == 0 else "", ", ".join(moduli[i : i + 3])) for i in range(0, len(moduli), 3)]
    stability = "a local minimum" if model.stability > 0 else "a saddle"
    return [
        *rows,
        (
            "energy density",
            f"{model.bulk_energy:.6g}, with the liquid at {model.bulk_energy - above_liquid(model):.6g}",
        ),
        *_phases(model),
        ("the crystal is", f"{stability}  (lowest curvature {model.stability:.4g})"),
        *_substrate(model),
        *_dynamics(plan),
    ]


def _dynamics(plan: Plan) -> list[tuple[str, str]]:
    model, system = plan.model, plan.system
    if model.equilibrium and isinstance(system, PhaseRelaxation):
        return [("equilibrium", f"{model.equilibrium.method}, lag = {system.lag:.3g}")]
    if isinstance(system, HydrodynamicProblem):
        speed = np.sqrt(model.elastic_constants[-1, -1] / system.mass)
        return [("shear waves", f"at the speed {speed:.4g} along x")]
    return [("phase field", model.phase_field)] if model.phase_field else []


def _front(model: FrontEquation) -> list[tuple[str, str]]:
    speed = np.copysign(np.sqrt(max(model.drive**2 - model.p0**2, 0)), model.drive) / model.c0
    motion = f"moves at the mean speed {speed:.6g}" if speed else "is pinned"
    return [("a flat front", motion), ("a step", f"is about {model._core_length:.3g} wide")]


def _phases(model: AmplitudeModel) -> list[tuple[str, str]]:
    several, parted = len(model._phases) > 1, []
    for i, tangent in separations(model):
        ends = (
            f"{phase} at {model._conserved[i].name} = {value:.6g}"
            for phase, value in zip(tangent.phases, tangent.values, strict=True)
        )
        parted.append(("stable phases", " and ".join(ends)))
    lowest = model._holding(next(iter(model._crystals))) if several else model
    phase = (lowest._phase if several else "crystal") if above_liquid(lowest) < 0 else "liquid"
    if isinstance(lowest, Model):
        phase += f"  (B = {lowest.B:g}, coexistence at B = {lowest.coexistence:.6g})"
    return [("its crystal", model._phase)] * several + (parted or [("stable phase", phase)])


def _substrate(model: AmplitudeModel) -> list[tuple[str, str]]:
    if (substrate := model.substrate) is None:
        return []
    phi, (k, j) = model.amplitudes[0], substrate.order
    beat = j * np.sqrt(k * k + k + 1) * np.linalg.norm(np.eye(2)[0] - substrate._reference[0])
    period = f"{4 * np.pi / np.sqrt(3) / beat:.6g}" if beat else "none"
    return [
        (
            "substrate",
            f"{substrate._system(phi)}, sublattices: {len(substrate._sites(phi))}, Moire period: {period}",
        ),
        ("lock-in", f"above |V0| = {model.lock_in:.4g}, by the sine-Gordon model with no twist"),
    ]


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
