"""What all amplitude models share: a lattice, terms, the perfect crystal, and the scales that follow."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import KW_ONLY, InitVar, fields, is_dataclass, replace
from functools import cached_property
from typing import Annotated, Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray
from pydantic import WrapValidator

from apfc_fem.core.errors import InputError
from apfc_fem.core.validation import (
    Count,
    Flag,
    Number,
    Point,
    checked,
    description,
    fields_of,
    inside,
    one_of,
    table_of,
)
from apfc_fem.crystal import bulk
from apfc_fem.crystal.catalog import FEWEST_MODES, MODES, PHASES, named_lattice
from apfc_fem.crystal.lattice import Lattice
from apfc_fem.crystal.miller import rotation_onto
from apfc_fem.crystal.resonances import density_moments
from apfc_fem.models.combinations import refuse_clashes
from apfc_fem.models.dynamics.equilibrium import EquilibriumValue
from apfc_fem.models.dynamics.hydrodynamics import Hydrodynamics
from apfc_fem.models.scales import Scales
from apfc_fem.models.terms.alloy import Alloy
from apfc_fem.models.terms.density import Density
from apfc_fem.models.terms.eigenstrain import Eigenstrain
from apfc_fem.models.terms.substrate import Substrate
from apfc_fem.models.terms.term import CONSERVED, Coefficients, Conserved, Term, Waves


class _Fewest(int):
    """A number of modes that was not given, but follows from the lattice."""


Modes = Annotated[Count | None, WrapValidator(lambda it, check: it if isinstance(it, _Fewest) else check(it))]


@description
class AmplitudeModel(ABC):
    """A lattice, named or given by its reciprocal ``vectors``, with the terms that are added to its energy.

    *Fields* are Re η₁, Im η₁, Re η₂, …, and then the conserved ones.
    """

    lattice: Annotated[str, one_of(*MODES)] | None = None
    _: KW_ONLY
    modes: Modes = None
    vectors: tuple[Point, ...] | None = None
    axes: tuple[Point, ...] | None = None
    phase: str | None = None
    eigenstrain: Eigenstrain = ()
    density: Annotated[Density | None, table_of(Density)] = None
    alloy: Annotated[Alloy | None, table_of(Alloy)] = None
    substrate: Annotated[Substrate | None, table_of(Substrate)] = None
    beta: Number = 0.0
    equilibrium: EquilibriumValue = None
    hydrodynamics: Annotated[Hydrodynamics | None, table_of(Hydrodynamics)] = None
    phase_field: Annotated[str, one_of("single", "separate")] | None = None
    symmetry_reduction: Flag = False
    # ``dataclasses.replace`` hands this on with ``modes``, and so tells a stale default from a choice.
    _copied: InitVar[bool] = False

    _type: ClassVar[str]  # its name in a case file

    def __post_init__(self, _copied: bool) -> None:
        if isinstance(self.modes, _Fewest):
            object.__setattr__(self, "modes", None if _copied else int(self.modes))
        object.__setattr__(self, "_copied", True)
        if self.lattice is None and self.vectors is None:
            raise InputError(f"is missing; choose from {', '.join(MODES)}, or give vectors", "lattice")
        if self.vectors is not None and (self.lattice is not None or self.modes is not None):
            raise InputError("replaces lattice and modes; give either the vectors or those", "vectors")
        if self.lattice is not None and self.modes is None:
            object.__setattr__(self, "modes", _Fewest(FEWEST_MODES[self.lattice]))
        if self.phase is not None:
            object.__setattr__(
                self, "phase", checked(Annotated[str, one_of(*self._phases)], self.phase, "phase")
            )
        self._lattice, self._coefficients  # noqa: B018 (refuses bad ones now rather than at first use)
        for key, term in self._terms.items():
            with inside(key):
                term._check(self)
        refuse_clashes(self)

    @property
    def G(self) -> NDArray:
        """The reciprocal vectors, of shape (M, dimension)."""
        return self._lattice.vectors

    @property
    def dimension(self) -> int:
        return self.G.shape[1]

    @property
    def amplitudes(self) -> NDArray:
        """The real amplitude φₘ of each vector in the perfect crystal."""
        if self._crystal is None:
            raise self._no_crystal()
        return self._crystal.copy()

    @property
    def bulk_energy(self) -> float:
        """The energy density of the perfect crystal, off any substrate."""
        return float(self._free.local_energy(self.amplitudes))

    @property
    def stability(self) -> float:
        """The lowest curvature of the local energy at the crystal. Below 0 the crystal is a saddle."""
        hessian = bulk.derivatives(self._free._uniform, bulk.real_parts(self.amplitudes), self._scale)[2]
        return bulk.lowest_curvature(self._lattice, hessian, self.amplitudes)

    @property
    def elastic_constants(self) -> NDArray:
        """The stiffness in Voigt order: xx, yy, xy in 2D and xx, yy, zz, yz, xz, xy in 3D."""
        return bulk.elastic_constants(self._lattice, self._stiffness, self.amplitudes)

    @property
    def lock_in(self) -> float:
        """The |V₀| above which the sine-Gordon model has the untwisted film commensurate."""
        if self.substrate is None:
            raise InputError("is missing, so there is nothing to lock in to", "model.substrate")
        return self.substrate._lock_in(self.amplitudes[0], self.elastic_constants)

    def local_energy(self, eta: ArrayLike, **values: ArrayLike) -> NDArray:
        """The energy density of uniform amplitudes; the first axis of ``eta`` runs over the M vectors.

        ``values`` are those of ``n0`` and ``psi``, if not the model's own.
        """
        eta = np.asarray(eta)
        if eta.shape[:1] != (len(self.G),):
            raise InputError(f"needs {len(self.G)} amplitudes along its first axis, not {eta.shape}", "eta")
        self._require(*values)
        given = [np.asarray(values.get(field.name, field.value)) for field in self._conserved]
        return self._energy([*bulk.real_parts(eta), *given])

    @property
    @abstractmethod
    def _coefficients(self) -> Coefficients: ...

    def _no_crystal(self) -> InputError:
        """Says what to change so that there is one."""
        state = " and ".join(f"{field.name} = {field.value:g}" for field in self._conserved)
        problem = (
            f"no {self.phase + ' ' if self.phase else ''}crystal exists at {state or 'these coefficients'}"
        )
        cure = "give the crystal's here, and a liquid's under [initial]; " if state else ""
        return InputError(f"{problem}; {cure}apfc-fem phases shows where one is stable", "model")

    def _lies_above(self) -> str:
        return "it lies above the liquid; apfc-fem phases shows where it is stable"

    def _kernel(self, squares: NDArray) -> NDArray | None:
        """If waves with these |k + Gₘ|² have another energy than B + AΓₘ𝒢ₘ²: that, and its slope by them."""
        return None

    @property
    def _nonlocal(self) -> bool:
        return self._kernel(np.ones(1)) is not None

    @property
    def _stiffness(self) -> NDArray:
        """The factor of each |𝒢ₘηₘ|²."""
        return self._coefficients.stiffness

    @cached_property
    def _terms(self) -> dict[str, Term]:
        given = {field.name: getattr(self, field.name) for field in fields(self)}
        return {key: value for key, value in given.items() if isinstance(value, Term)}

    @cached_property
    def _conserved(self) -> tuple[Conserved, ...]:
        return tuple(term._field for term in self._terms.values() if term._field)

    @property
    def _values(self) -> NDArray:
        """Those of the conserved fields in the crystal."""
        return np.array([field.value for field in self._conserved])

    def _require(self, *names: str) -> None:
        """Raises an InputError unless it has these conserved fields."""
        for name in names:
            if name not in CONSERVED:
                raise InputError(f"is no conserved field; choose from {', '.join(CONSERVED)}", name)
            if CONSERVED[name] not in self._terms:
                raise InputError(f"needs [model.{CONSERVED[name]}], which this model lacks", name)

    def _row(self, name: str) -> int:
        """The place of this field among the conserved ones."""
        self._require(name)
        return [field.name for field in self._conserved].index(name)

    def _holding(self, phase: str | None = None, **values: float | None) -> Self:
        """The same equations, with another crystal. What is None stays."""
        changes: dict[str, Any] = {} if phase is None else {"phase": phase}
        for name, value in values.items():
            if value is not None:
                self._require(name)
                changes[CONSERVED[name]] = replace(getattr(self, CONSERVED[name]), **{name: value})
        return replace(self, **changes) if changes else self

    def _table(self) -> dict[str, Any]:
        """The arguments that were given, as plain values, with None for an eigenstrain that is a function."""

        def plain(value: Any) -> Any:
            if is_dataclass(value):
                given = {name: getattr(value, name) for name in fields_of(value)}
                return {key: plain(entry) for key, entry in given.items() if entry is not None}
            if isinstance(value, _Fewest):
                return int(value)
            return [*map(plain, value)] if isinstance(value, tuple) else None if callable(value) else value

        return ({} if self._type == "pfc" else {"type": self._type}) | plain(self)

    @cached_property
    def _parameters(self) -> tuple[float, ...]:
        it = self._coefficients
        return *it.B, it.C, it.D, *(each for term in self._terms.values() for each in term._parameters(self))

    def _shares(self, given: Any, parameters: Any) -> Iterator[tuple[Term, Any, Sequence[Any]]]:
        """Each term, with the value of its field among the ``given`` fields, and with its parameters."""
        values, first = iter(given[2 * len(self.G) :]), len(self._coefficients.B) + 2
        for term in self._terms.values():
            last = first + len(term._parameters(self))
            yield term, next(values) if term._field else None, parameters[first:last]
            first = last

    def _energy(self, given: Any, parameters: Any = None) -> Any:
        """The one statement of the local energy, in plain arithmetic on the ``given`` fields."""
        parameters = self._parameters if parameters is None else parameters
        (B, *others, C, D), parts = parameters[: len(self._coefficients.B) + 2], given[: 2 * len(self.G)]
        second, third, fourth = density_moments(self._lattice.resonances, parts)
        total = B / 2 * second + C / 3 * third + D / 4 * fourth
        for mode, own in enumerate(others, 1):
            members = np.flatnonzero(self._lattice.mode == mode).tolist()
            total = total + (own - B) * sum(bulk.square(parts, m) for m in members)
        for term, value, own in self._shares(given, parameters):
            total = total + term._energy(Waves(parts, second, third), value, own)
        return total

    def _detunings(self, given: Any, parameters: Any = None) -> list[tuple[Any, Any]]:
        """For each amplitude of an alloy, AΓₘ and the dₘ of its term 2AΓₘ dₘ Re ηₘ*𝒢ₘηₘ."""
        for term, value, own in self._shares(given, self._parameters if parameters is None else parameters):
            if isinstance(term, Alloy):
                return term._detunings(self.G, value, own)
        return []

    @property
    def _expands(self) -> bool:
        """Whether any of those can be other than 0."""
        return self.alloy is not None and self.alloy.alpha != 0

    def _relaxed(self, given: Any, parameters: Any = None) -> Any:
        """The local energy where the lattice has its free spacing. The rest of F is AΓₘ|(𝒢ₘ + dₘ)ηₘ|²."""
        total = self._energy(given, parameters)
        for m, (stiffness, detuning) in enumerate(self._detunings(given, parameters)):
            total = total - stiffness * detuning * detuning * bulk.square(given, m)
        return total

    def _uniform(self, parts: Any) -> Any:
        """The local energy at the model's own values of the conserved fields."""
        return self._energy([*parts, *self._values])

    @cached_property
    def _lattice(self) -> Lattice:
        if self.axes is not None:
            with inside("axes"):
                rotation = rotation_onto(self.lattice, self.axes)
            return Lattice(replace(self, axes=None).G @ rotation.T)
        if self.lattice is not None and self.modes is not None:
            return named_lattice(self.lattice, self.modes)
        with inside("vectors"):
            return Lattice(self.vectors or ())

    @cached_property
    def _free(self) -> Self:
        return self if self.substrate is None else replace(self, substrate=None)

    @cached_property
    def _phases(self) -> dict[str, NDArray]:
        """Marks the vectors of each solid phase."""
        name, every = self.lattice or "crystal", np.arange(len(self.G))
        return {key: np.isin(every, members) for key, members in PHASES.get(name, {name: every}).items()}

    @cached_property
    def _marks(self) -> dict[str, NDArray]:
        """Marks those that no other solid phase has."""
        return {name: members & (sum(self._phases.values()) == 1) for name, members in self._phases.items()}

    def _softness(
        self, values: NDArray | None = None, parameters: Any = None, relaxed: bool = False
    ) -> NDArray:
        """∂²f/∂ηₘ∂ηₘ* in the liquid, for each m, and for each column of ``values`` and ``parameters``."""
        values, step = self._values if values is None else values, 1e-60 * (1 + 1j)
        # The square of this step is imaginary, which picks out the quadratic term with no cancellation.
        parts = step * bulk.real_parts(np.eye(len(self.G))).reshape(-1, len(self.G), *[1] * (values.ndim - 1))
        energy = self._free._relaxed if relaxed else self._free._energy
        return energy([*parts, *values], parameters).imag / (step * step).imag

    def _size(self, values: NDArray, parameters: Any) -> NDArray:
        """To search for crystals at: the root of the one-mode triangular one, less its B > 0 part."""
        C, D = parameters[len(self._coefficients.B) :][:2]
        C, B = C + 3 * D * (values[0] if self.density else 0), self._softness(values, parameters).min(axis=0)
        return (np.abs(C) + np.sqrt(C**2 + 15 * np.maximum(-B, 0) * D)) / (15 * D)

    @cached_property
    def _crystals(self) -> dict[str, NDArray]:
        """The amplitudes of those phases that exist, the lowest in energy first."""
        energy, size, found = self._free._uniform, float(self._size(self._values, self._parameters)), {}
        for name, members in self._phases.items() if size > 0 else ():
            if (crystal := bulk.equilibrium(self._lattice, energy, size, members)) is not None:
                found[name] = crystal
        return dict(sorted(found.items(), key=lambda item: energy(bulk.real_parts(item[1]))))

    @property
    def _phase(self) -> str:
        """That of the perfect crystal."""
        return self.phase or next(iter(self._crystals or self._phases))

    @property
    def _crystal(self) -> NDArray | None:
        return self._crystals.get(self._phase)

    @property
    def _solids(self) -> dict[str, NDArray]:
        """Typical amplitudes of each solid phase, also of one that exists only at other densities."""
        return {name: self._crystals.get(name, self._scale * its) for name, its in self._phases.items()}

    @property
    def _seated(self) -> NDArray:
        """The complex amplitudes of the uniform crystal, which lies in a hollow of its substrate."""
        phi = self.amplitudes
        return phi * np.exp(1j * (self.substrate._sites(phi[0])[0] if self.substrate else 0))

    @property
    def _rigid(self) -> bool:
        """Whether it has no phases, and so no elasticity."""
        return self.phase_field is not None or not len(self.G)

    @property
    def _shapes(self) -> NDArray:
        """In the phase-field limit, the amplitudes are this matrix times the real fields."""
        return self.amplitudes[:, None] / self._scale if self.phase_field == "single" else np.eye(len(self.G))

    @property
    def _reference(self) -> NDArray | None:
        """The matrix R, if phases must count against the vectors Gₘ R."""
        return None if self.substrate is None else self.substrate._reference

    @property
    def _scale(self) -> float:
        """The largest amplitude of the crystal, against which changes of the fields are measured."""
        return float(np.abs(self.amplitudes).max())

    @cached_property
    def _scales(self) -> Scales:
        return Scales(self, [self])

    @property
    def _rate(self) -> float:
        return self._scales.rate

    @property
    def _core_length(self) -> float:
        return self._scales.core_length
