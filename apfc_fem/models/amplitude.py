"""The amplitude phase-field crystal model at constant mean density."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, fields, replace
from functools import cached_property
from typing import Annotated, Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from apfc_fem.crystal import bulk
from apfc_fem.crystal.catalog import FEWEST_MODES, MODES, named_vectors
from apfc_fem.crystal.lattice import ROUNDING, Lattice
from apfc_fem.crystal.resonances import density_moments
from apfc_fem.errors import InputError
from apfc_fem.models.energy_law import EnergyLaw
from apfc_fem.models.inclusion import Eigenstrain
from apfc_fem.validation import LARGEST, Count, Number, Point, checked, description, inside, one_of

# Amplitudes are meant to vary slowly. This is 1/300 of the spacing of the planes, so it takes a slip.
SHORTEST_CORE = 0.02


@description
class Model:
    """The amplitude model of one lattice, named or given by its reciprocal ``vectors``.

        F = ∫ A Σₘ Γₘ |𝒢ₘηₘ|² + ⟨B n²/2 + C n³/3 + D n⁴/4⟩,    ∂ηₘ/∂t = −|Gₘ|² δF/δηₘ*,

    where 𝒢ₘ = ∇² + 2i Gₘ·∇, n = Σₘ ηₘ exp(iGₘ·r) + c.c., and ⟨⟩ is the mean over a unit cell.
    An ``eigenstrain`` ε*(r) adds (β² − 1)|Gₘ|² to 𝒢ₘ, with β = 1/(1 + ε*).
    """

    lattice: Annotated[str, one_of(*MODES)] | None = None
    _: KW_ONLY
    modes: Count | None = None
    vectors: tuple[Point, ...] | None = None
    A: Number
    B: Number
    C: Number
    D: Number
    eigenstrain: Eigenstrain = ()

    _energy_law: ClassVar[EnergyLaw] = EnergyLaw.DECAYS

    def __post_init__(self) -> None:
        if self.lattice is None and self.vectors is None:
            raise InputError(f"is missing; choose from {', '.join(MODES)}, or give vectors", "lattice")
        if self.vectors is not None and (self.lattice is not None or self.modes is not None):
            raise InputError("replaces lattice and modes; give either the vectors or those", "vectors")
        for key in "AD":
            if getattr(self, key) <= 0:
                problem = f"must be greater than 0, not {getattr(self, key):g}"
                raise InputError(f"{problem}; otherwise the energy is unbounded or has no minimum", key)
        if self.lattice is not None and self.modes is None:
            object.__setattr__(self, "modes", FEWEST_MODES[self.lattice])
        self._lattice  # noqa: B018 (refuses bad vectors now rather than at first use)

    @classmethod
    def from_pfc(
        cls,
        lattice: str | None = None,
        *,
        Bx: float,
        dB: float,
        t: float,
        v: float,
        n0: float = 0.0,
        **rest: Any,
    ) -> Self:
        """The model of the PFC energy ΔB n²/2 + Bˣ n(1 + ∇²)²n/2 − t n³/3 + v n⁴/4 at mean density n₀."""
        given = {"Bx": Bx, "dB": dB, "t": t, "v": v, "n0": n0}
        Bx, dB, t, v, n0 = (checked(Number, value, key) for key, value in given.items())
        return cls(lattice, A=Bx, B=dB - 2 * t * n0 + 3 * v * n0**2, C=-t + 3 * v * n0, D=v, **rest)

    @property
    def G(self) -> NDArray:
        """The reciprocal vectors, of shape (M, dimension)."""
        return self._lattice.vectors

    @property
    def Gamma(self) -> NDArray:
        """The factor Γₘ of each gradient term."""
        return self._lattice.gamma.copy()

    @property
    def dimension(self) -> int:
        return self.G.shape[1]

    @property
    def amplitudes(self) -> NDArray:
        """The real amplitude φₘ of each vector in the perfect crystal."""
        if self._crystal is None:
            raise InputError(
                f"no crystal exists at B = {self.B:g}; "
                f"it is stable below B = {self.coexistence:.6g} for this lattice, C and D",
                "model.B",
            )
        return self._crystal.copy()

    @property
    def bulk_energy(self) -> float:
        """The energy density of the perfect crystal. That of the liquid is 0."""
        return float(self.local_energy(self.amplitudes))

    @cached_property
    def coexistence(self) -> float:
        """The value of B at which crystal and liquid have the same energy."""
        # Newton's method on f(B), whose slope is Σφ². f is concave, so the iterates rise to the root.
        model = replace(self, B=0.0)
        while model._crystal is not None:
            rise = -model.bulk_energy / float((model._crystal**2).sum())
            if rise <= max(1e-13 * model.B, 1 / LARGEST):  # a smaller B counts as 0
                break
            model = replace(self, B=model.B + rise)
        return model.B

    @property
    def stability(self) -> float:
        """The lowest curvature of the local energy at the crystal. Below 0 the crystal is a saddle."""
        return bulk.lowest_curvature(self._lattice, self._hessian, self.amplitudes)

    @property
    def elastic_constants(self) -> NDArray:
        """The stiffness in Voigt order: xx, yy, xy in 2D and xx, yy, zz, yz, xz, xy in 3D."""
        return bulk.elastic_constants(self._lattice, self.A * self.Gamma, self.amplitudes)

    def local_energy(self, eta: ArrayLike) -> NDArray:
        """The energy density of uniform amplitudes; the first axis of ``eta`` runs over the M vectors."""
        eta = np.asarray(eta)
        if eta.shape[:1] != (len(self.G),):
            raise InputError(f"needs {len(self.G)} amplitudes along its first axis, not {eta.shape}", "eta")
        return self._energy(bulk.real_parts(eta))

    def _table(self) -> dict[str, Any]:
        """The arguments that were given, as plain values, with None for an eigenstrain that is a function."""

        def given(described: Any) -> dict[str, Any]:
            values = {field.name: getattr(described, field.name) for field in fields(described)}
            return {key: value for key, value in values.items() if value is not None}

        return given(self) | {
            "eigenstrain": [None if callable(each) else given(each) for each in self.eigenstrain]
        }

    @property
    def _parameters(self) -> tuple[float, ...]:
        return self.B, self.C, self.D

    def _energy(self, parts: Any, parameters: Sequence[Any] | None = None) -> Any:
        """The one statement of the local energy, in plain arithmetic on Re η₁, Im η₁, Re η₂, …"""
        B, C, D = parameters or self._parameters
        second, third, fourth = density_moments(self._lattice.resonances, parts)
        return B / 2 * second + C / 3 * third + D / 4 * fourth

    @cached_property
    def _lattice(self) -> Lattice:
        if self.lattice is not None and self.modes is not None:
            return Lattice(named_vectors(self.lattice, self.modes))
        with inside("vectors"):
            return Lattice(self.vectors or ())

    @cached_property
    def _crystal(self) -> NDArray | None:
        # The root of the one-mode triangular crystal, less its B > 0 part, sets the size to search at.
        size = (abs(self.C) + np.sqrt(self.C**2 + 15 * max(-self.B, 0) * self.D)) / (15 * self.D)
        return bulk.equilibrium(self._lattice, self._energy, size) if size > 0 else None

    @cached_property
    def _hessian(self) -> NDArray:
        return bulk.derivatives(self._energy, bulk.real_parts(self.amplitudes), self._scale)[2]

    @property
    def _scale(self) -> float:
        """The largest amplitude of the crystal, against which changes of η are measured."""
        return float(np.abs(self.amplitudes).max())

    @cached_property
    def _rate(self) -> float:
        """The largest eigenvalue of ∂²f/∂η∂η*, in the crystal or in the liquid."""
        return max(float(np.linalg.eigvalsh(self._hessian)[-1]) / 2, abs(self.B))

    @property
    def _core_length(self) -> float:
        """The shortest length over which an amplitude heals along its vector: 4AΓ|G|²/ℓ² = rate."""
        length = float(2 * np.sqrt(self.A * self.Gamma * (self.G**2).sum(axis=1) / self._rate).min())
        if length < SHORTEST_CORE:
            raise InputError(
                f"with these coefficients the amplitudes change within {length:.2g}, where lattice planes "
                "are 6.3 apart; raise A, or check B, C and D",
                "model",
            )
        return length

    def _concerns(self) -> list[str]:
        """Reasons why a run of this model may not show the crystal that was asked for."""
        found = []
        if abs(self._lattice.unit - 1) > ROUNDING:
            found.append(
                f"model.vectors were divided by {self._lattice.unit:.6g}: "
                "all lengths are in units where the shortest reciprocal vector is 1"
            )
        if self.bulk_energy > 1e-10 * self._rate * self._scale**2:
            found.append(
                f"the crystal will melt: at B = {self.B:g} it lies above the liquid; "
                f"it is stable below B = {self.coexistence:.6g}"
            )
        if self.stability < -1e-9 * self._rate:
            found.append(
                f"the crystal is a saddle of the energy (lowest curvature {self.stability:.3g}), "
                "and a run will leave it for another structure; change B, C or the modes"
            )
        return found
