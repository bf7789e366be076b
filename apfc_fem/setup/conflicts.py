"""Parts of a set-up that don't go together."""

from apfc_fem.core.errors import InputError
from apfc_fem.core.validation import inside
from apfc_fem.domain.boundary import Fixed
from apfc_fem.domain.region import Region
from apfc_fem.fem.adapt.options import MeshOptions
from apfc_fem.models.amplitude import AmplitudeModel
from apfc_fem.models.combinations import DYNAMICS, extras
from apfc_fem.timestep.options import SolverOptions, TimeOptions


def refuse_conflicts(
    model: AmplitudeModel, region: Region, time: TimeOptions, mesh: MeshOptions, solver: SolverOptions
) -> None:
    if model._nonlocal and solver.method != "spectral":
        problem = f'the "full" one is not local, so method = "{solver.method}" can\'t do it'
        raise InputError(f'{problem}; use "spectral", or kernel = "expanded"', "model.kernel")
    for name in (
        [*(field.name for field in model._conserved), *extras(model)] if time.scheme == "imex" else ()
    ):
        raise InputError(f'"imex" has no step for {name}; use "bdf2"', "time.scheme")
    for key in extras(model) if solver.method != "fem" else ():
        raise InputError(f'the {solver.method} method can\'t do it; use method = "fem"', f"model.{key}")
    for part, influx in region.inlets:
        for name in influx._given():
            with inside(f"domain.influx.{part}"):
                if not model._conserved[model._row(name)].mobility:
                    raise InputError("would pile up on the wall, for its mobility is 0", name)
    _refuse_walls(model, region)
    _refuse_reduction(model, region, mesh, solver)
    if mesh.basis != "plain" and solver.method == "fem":
        _refuse_basis(model, time, mesh, solver)
    if (model.equilibrium or model.hydrodynamics) and mesh.degree == 1:
        raise InputError(
            f"must be 2 with {extras(model)[0]}, for which 1 has too false a stress", "mesh.degree"
        )
    if model.equilibrium and time.scheme == "midpoint":
        raise InputError('"midpoint" can\'t hold a constraint such as equilibrium; use "bdf2"', "time.scheme")
    if model.equilibrium and solver.linear == "direct":
        problem = '"direct" can\'t do equilibrium, whose rigid motions would fill the matrix'
        raise InputError(f"{problem}; leave it out", "solver.linear")


def _refuse_basis(model: AmplitudeModel, time: TimeOptions, mesh: MeshOptions, solver: SolverOptions) -> None:
    unfit = {f"model.{key}": getattr(model, key) for key in ("substrate", *DYNAMICS)} | {
        "the front equation": not len(model.G),
        'time.scheme = "imex"': time.scheme == "imex",
        'solver.linear = "direct"': solver.linear == "direct",
    }
    for name in filter(unfit.get, unfit):
        if model.symmetry_reduction:
            raise InputError(f"doesn't go with {name}; leave one of them out", "model.symmetry_reduction")
        raise InputError(f'"{mesh.basis}" doesn\'t go with {name}; use "plain"', "mesh.basis")


def _refuse_reduction(
    model: AmplitudeModel, region: Region, mesh: MeshOptions, solver: SolverOptions
) -> None:
    unfit = {
        f'mesh.basis = "{mesh.basis}"': mesh.basis != "rotated",
        f'solver.method = "{solver.method}"': solver.method != "fem",
        "domain.strain": region.strained,
        "a fixed wall": any(isinstance(wall, Fixed) for wall in region.parts.values()),
    }
    for name in filter(unfit.get, unfit) if model.symmetry_reduction else ():
        raise InputError(f"doesn't go with {name}; leave one of them out", "model.symmetry_reduction")


def _refuse_walls(model: AmplitudeModel, region: Region) -> None:
    for wall in region.parts.values():
        moves = isinstance(wall, Fixed) and wall != Fixed()
        if model.hydrodynamics and (moves or wall == "free"):
            problem = (
                f"can't be {'loaded' if moves else 'free'} with hydrodynamics, for no mass moves at a wall"
            )
            cure = "load a periodic box with [domain] strain" if moves else "surround the crystal with liquid"
            raise InputError(f"{problem}; {cure}", "domain.boundary")
        if model._rigid and wall not in ("no-flux", "periodic"):
            raise InputError(
                'must be "no-flux" or "periodic", as this model has no elasticity', "domain.boundary"
            )
    if model._rigid and region.strained:
        raise InputError("has no meaning, as this model has no elasticity", "domain.strain")
