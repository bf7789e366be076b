"""The fields that can be asked for by name, and the names of their components."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from enum import Enum, auto
from itertools import product

import numpy as np
from numpy.typing import NDArray

from apfc_fem.analysis.fields import elastic, phase_labels
from apfc_fem.analysis.fields.burgers_density import burgers_density
from apfc_fem.analysis.fields.displacement import shortest_displacement
from apfc_fem.analysis.fields.points import EvaluationPoints
from apfc_fem.core.errors import InputError, choices
from apfc_fem.crystal.translations import Translations
from apfc_fem.initial.scene import AXES
from apfc_fem.models.amplitude import AmplitudeModel
from apfc_fem.models.terms.term import CONSERVED

# A phase has no meaning where its amplitude is below this share of the crystal's.
FAINT = 0.05
# Those that beat in a turned crystal.
BEATING = ("eta", "rho", "phase")
# Those that need no amplitudes.
FRONT_FIELDS = ("height", "mesh_size")


class Scale(Enum):
    """What a colour map must show."""

    SIZE = auto()
    SIGN = auto()
    CYCLE = auto()


class Shape(Enum):
    """The number of indices in 2D and in 3D, or what else there is a value for."""

    SCALAR = (0, 0)
    AXIAL = (0, 1)
    VECTOR = (1, 1)
    FLUX = (1, 2)
    TENSOR = (2, 2)
    SYMMETRIC = (2, 2, "the lower triangle is not written")
    REAL = "a real number for each amplitude"
    COMPLEX = "a complex number for each amplitude"


def _anything(model: AmplitudeModel) -> None:
    pass


def _crystal(model: AmplitudeModel) -> None:
    if not elastic.spans(model):
        raise InputError(f"needs a crystal, but model.vectors don't span {model.dimension} dimensions")


def _lattice(model: AmplitudeModel) -> None:
    _crystal(model)
    Translations(model.G)


def _local(model: AmplitudeModel) -> None:
    if model._nonlocal:
        raise InputError('has no meaning with kernel = "full", whose energy is not local')


def _elastic(model: AmplitudeModel) -> None:
    if model.phase_field:
        raise InputError("has no meaning with phase_field, whose amplitudes have no phases")


def _moving(model: AmplitudeModel) -> None:
    if model.hydrodynamics is None:
        raise InputError("needs [model.hydrodynamics], which this model lacks")


def _front(model: AmplitudeModel) -> None:
    if len(model.G):
        raise InputError('needs the front equation, type = "front"')


def _velocity(site: EvaluationPoints) -> NDArray:
    velocity = site.reading.state.velocity
    assert velocity is not None
    return site.at(velocity)


def _substrate(model: AmplitudeModel) -> None:
    if model.substrate is None:
        raise InputError("needs [model.substrate], which this model lacks")


@dataclass(frozen=True)
class Field:
    """``values`` gives a row for each point of a site. ``needs`` refuses a model that lacks the field."""

    values: Callable[[EvaluationPoints], NDArray]
    shape: Shape
    scale: Scale
    needs: Callable[[AmplitudeModel], None] = _anything


def _eta(site: EvaluationPoints) -> NDArray:
    return site.at(site.reading.state.eta)


def _grad(site: EvaluationPoints) -> NDArray:
    return site.displacement_gradient()


def _phase(site: EvaluationPoints) -> NDArray:
    eta, model = _eta(site), site.reading.state.model
    least = FAINT * np.abs([*model._solids.values()]).max(axis=0) + 1e-9 * model._scale
    return np.where(np.abs(eta) > least, np.angle(eta), np.nan)


def _displacement(site: EvaluationPoints) -> NDArray:
    state = site.reading.state
    u, guide = shortest_displacement(state.model, _eta(site)), site.at(site.reading.continuous_displacement)
    u += Translations(state.model.G).nearest(np.nan_to_num(guide - u))
    if site.coarse:  # the shortest one jumps with each beat
        u[np.isnan(guide)] = np.nan
    elif state.relabeling:
        u[site.at(1.0 * state.relabeled) != 0] = np.nan
    return u + site.points - site.points @ state.reference.T


def _energy_density(site: EvaluationPoints) -> NDArray:
    return site.at(elastic.energy_density(site.reading.state))


def _eigenstrain(site: EvaluationPoints) -> NDArray:
    state = site.reading.state
    return site.at(np.zeros(len(state.eta)) if state.eigenstrain is None else state.eigenstrain)


def _density(site: EvaluationPoints) -> NDArray:
    state = site.reading.state
    waves = 2 * (_eta(site) * np.exp(1j * site.points @ state.vectors.T)).real.sum(axis=1)
    return waves + FIELDS["n0"].values(site) if state.model.density else waves


def _conserved(name: str, potential: bool) -> Field:
    def values(site: EvaluationPoints) -> NDArray:
        state = site.reading.state
        return site.at((state.potentials if potential else state.conserved)[:, state.model._row(name)])

    return Field(values, Shape.SCALAR, Scale.SIGN, lambda model: model._require(name))


def _structure(site: EvaluationPoints) -> NDArray:
    return phase_labels.structure(site.reading.state.model, site.at(np.abs(site.reading.state.eta)))


FIELDS = {
    "Phi": Field(
        lambda site: site.at(2 * (np.abs(site.reading.state.eta) ** 2).sum(axis=1)), Shape.SCALAR, Scale.SIZE
    ),
    "eta": Field(_eta, Shape.COMPLEX, Scale.SIGN),
    "rho": Field(lambda site: site.at(site.reading.state.rho), Shape.COMPLEX, Scale.SIGN, _elastic),
    "modulus": Field(lambda site: np.abs(site.at(np.abs(site.reading.state.eta))), Shape.REAL, Scale.SIZE),
    "phase": Field(_phase, Shape.REAL, Scale.CYCLE),
    "displacement": Field(_displacement, Shape.VECTOR, Scale.SIGN, _lattice),
    "rotation": Field(lambda site: elastic.rotation(_grad(site)), Shape.AXIAL, Scale.SIGN, _crystal),
    "orientation": Field(lambda site: elastic.orientation(_grad(site)), Shape.AXIAL, Scale.SIGN, _crystal),
    "strain": Field(lambda site: elastic.symmetric(_grad(site)), Shape.SYMMETRIC, Scale.SIGN, _crystal),
    "nonlinear_strain": Field(
        lambda site: elastic.nonlinear_strain(_grad(site)), Shape.SYMMETRIC, Scale.SIGN, _crystal
    ),
    "stress": Field(lambda site: site.at(site.reading.stress), Shape.TENSOR, Scale.SIGN, _elastic),
    "von_mises": Field(
        lambda site: elastic.von_mises(site.at(site.reading.stress)), Shape.SCALAR, Scale.SIZE, _elastic
    ),
    "energy_density": Field(_energy_density, Shape.SCALAR, Scale.SIZE, _local),
    "burgers_density": Field(burgers_density, Shape.FLUX, Scale.SIGN),
    "eigenstrain": Field(_eigenstrain, Shape.SCALAR, Scale.SIGN),
    "mesh_size": Field(
        lambda site: np.exp(site.at(np.log(site.reading.mesh_size))), Shape.SCALAR, Scale.SIZE
    ),
    "density": Field(_density, Shape.SCALAR, Scale.SIGN),
    **{name: _conserved(name, potential=False) for name in CONSERVED},
    **{f"mu_{name}": _conserved(name, potential=True) for name in CONSERVED},
    "structure": Field(_structure, Shape.SCALAR, Scale.SIZE),
    "sublattice": Field(
        lambda site: phase_labels.sublattice(site.reading.state.model, _eta(site)),
        Shape.SCALAR,
        Scale.SIZE,
        _substrate,
    ),
    "velocity": Field(_velocity, Shape.VECTOR, Scale.SIGN, _moving),
    "height": Field(
        lambda site: site.at(site.reading.state.conserved[:, 0]), Shape.SCALAR, Scale.SIZE, _front
    ),
}


@dataclass(frozen=True)
class Selection:
    """A field, or the component of it at ``index``. A last index on a complex number picks its part."""

    name: str
    family: str
    index: tuple[int, ...] = ()

    @property
    def field(self) -> Field:
        return FIELDS[self.family]

    def pick(self, values: NDArray) -> NDArray:
        """From the values of the whole field."""
        if self.field.shape is Shape.COMPLEX and len(self.index) == 2:
            values = np.stack([values.real, values.imag], axis=-1)
        for i in self.index:
            values = values[:, i]
        return values

    def values(self, site: EvaluationPoints) -> NDArray:
        return self.pick(self.field.values(site))


def components(family: str, model: AmplitudeModel, written: bool = True) -> list[Selection]:
    """The real scalars of a field. Unless ``written``, also its other names for parts of it."""
    shape, amplitudes = FIELDS[family].shape, range(len(model.G))
    whole = [Selection(f"{family}{m + 1}", family, (m,)) for m in amplitudes]
    if shape is Shape.REAL:
        return whole
    if shape is Shape.COMPLEX:
        parts = product(amplitudes, enumerate(("re", "im")))
        real = [Selection(f"{family}{m + 1}_{part}", family, (m, i)) for m, (i, part) in parts]
        return real if written else real + whole
    return [
        Selection(f"{family}_{''.join(AXES[i] for i in index)}" if index else family, family, index)
        for index in product(range(model.dimension), repeat=int(shape.value[model.dimension - 2]))
        if not (written and shape is Shape.SYMMETRIC and index[0] > index[1])
    ]


def select(name: object, model: AmplitudeModel, key: str = "field", also: tuple[str, ...] = ()) -> Selection:
    """The field or the component that ``name`` spells, in any letter case, and with blanks or dashes.

    ``also`` are further names to suggest.
    """
    known = {family: Selection(family, family) for family in FIELDS}
    known |= {part.name: part for family in FIELDS for part in components(family, model, written=False)}
    spelt = re.sub(r"[\s-]+", "_", str(name).strip().lower())
    found = next((selection for each, selection in known.items() if each.lower() == spelt), None)
    if found is None:
        family = next((family for family in FIELDS if re.fullmatch(rf"{family}(\d.*|_[xyz]+)", spelt)), None)
        advice = choices(spelt, [*FIELDS, *also])
        if family is not None:
            advice = f"here {family} has {', '.join(part.name for part in components(family, model))}"
        raise InputError(f"{name!r} is not available; {advice}", key)
    if not len(model.G) and found.family not in FRONT_FIELDS:
        raise InputError(
            f"the front equation has no {found.name}; choose from {', '.join(FRONT_FIELDS)}", key
        )
    try:
        found.field.needs(model)
    except InputError as error:
        raise InputError(f"{found.name} {error.problem}", key) from None
    return found


def select_on_mesh(
    name: object, model: AmplitudeModel, key: str = "field", coarse: bool = False
) -> Selection:
    """The same, for a use that sees only the nodes. They may be too ``coarse`` for the beats."""
    selection = select(name, model, key)
    if selection.family == "density":
        raise InputError("the mesh doesn't resolve atoms; draw the density, or ask for it on a window", key)
    if coarse and selection.family in BEATING:
        problem = f"in this mesh.basis the mesh doesn't resolve the beats of {selection.family}"
        raise InputError(f"{problem}; draw it, sample it at points, or ask for modulus and orientation", key)
    return selection


def scalars(selection: Selection, model: AmplitudeModel) -> list[Selection]:
    """The real scalars that make up a selection."""
    depth = len(selection.index)
    return [
        part for part in components(selection.family, model) if part.index[:depth] == selection.index
    ] or [selection]
