"""Which uniform phases are stable along a line of states: the lower hull of their energies."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from apfc_fem.core.validation import HIGHEST_LEVEL
from apfc_fem.crystal.bulk import real_parts, sign_patterns
from apfc_fem.crystal.descent import descend

if TYPE_CHECKING:
    from apfc_fem.models.amplitude import AmplitudeModel

LIQUID = "liquid"
# The states along a line. A phase that is stable only between two of them is missed.
SAMPLES = 201
# Amplitudes below this share of the size at which they were sought belong to the liquid.
MELTED = 1e-4


@dataclass(frozen=True, eq=False)
class Tangent:
    """Two ``phases`` that coexist at these ``values`` of a conserved field, with one chemical ``potential``.

    Each has its energy density among the ``energies``, and its real φₘ among the ``amplitudes``.
    """

    phases: tuple[str, str]
    values: tuple[float, float]
    potential: float
    energies: tuple[float, float]
    amplitudes: tuple[NDArray, NDArray]


class Range(NamedTuple):
    """From ``lower`` to ``upper``, one phase is stable, or two coexist."""

    lower: float
    upper: float
    phases: tuple[str, ...]


class Spinodal(NamedTuple):
    """From ``lower`` to ``upper`` the energy of a ``phase`` curves downwards, at most by ``depth``."""

    phase: str
    lower: float
    upper: float
    depth: float


@dataclass(frozen=True, eq=False)
class Phase:
    """The liquid or a crystal of a model. Its real amplitudes are ``basis`` times a few unknowns.

    A *setting* has a column for each state: the conserved fields, and then the model's parameters.
    """

    name: str
    model: "AmplitudeModel"
    basis: NDArray

    def energy(self, unknowns: NDArray, setting: Any) -> NDArray:
        count = len(self.model._conserved)
        parts = np.tensordot(real_parts(self.basis), unknowns, 1)
        return self.model._relaxed([*parts, *setting[:count]], setting[count:])

    def lowest(self, setting: NDArray, size: NDArray) -> tuple[NDArray, NDArray]:
        """The energy and the unknowns in each state. The energy is infinite where no such crystal is."""
        modes, states = self.basis.shape[1], setting.shape[1]
        if modes == 0:
            return self.energy(np.empty((0, states)), setting), np.empty((0, states))
        patterns = np.transpose(sign_patterns(modes))
        many, sizes = np.tile(setting, patterns.shape[1]), np.tile(size, patterns.shape[1])
        found = descend(self.energy, np.repeat(patterns, states, axis=1) * sizes, sizes, many)
        solid = np.abs(found).max(axis=0) > MELTED * sizes
        energies = np.where(solid, self.energy(found, many), np.inf).reshape(-1, states)
        # Translated copies of a crystal tie, and the first start is the one with positive amplitudes.
        least = energies.min(axis=0)
        best = (energies <= least + 1e-12 * np.abs(least)).argmax(axis=0)
        return least, found[:, best * states + np.arange(states)]


def phases_of(models: Sequence["AmplitudeModel"]) -> list[Phase]:
    """The liquid of the first, and then the crystals of all."""
    found = [Phase(LIQUID, models[0], np.empty((len(models[0].G), 0)))]
    names = [name for model in models for name in model._phases]
    for model in models:
        # The vectors of one mode are equivalent in the named lattices, but need not be in others.
        kinds = model._lattice.mode if model.lattice else np.arange(len(model.G))
        for name, members in model._phases.items():
            basis = members[:, None] & (kinds[:, None] == np.unique(kinds[members]))
            unique = name if names.count(name) == 1 else f"{name}-{model.modes or len(model.G)}"
            found.append(Phase(unique, model, basis.astype(float)))
    return found


def setting_of(model: "AmplitudeModel") -> NDArray:
    return np.array([*model._values, *model._parameters])[:, None]


def search_size(model: "AmplitudeModel", setting: NDArray) -> NDArray:
    """For each state, an amplitude from which descent finds a crystal if there is one."""
    return np.maximum(model._size(setting[: len(model._conserved)], setting[len(model._conserved) :]), 1e-9)


def default_window(model: "AmplitudeModel", name: str, value: float | None = None) -> tuple[float, float]:
    """Where to look for the phases that a state may part into: that with this ``value``, or the model's.

    Compositions lie within ±1. Densities differ between phases by less than their amplitudes.
    """
    setting, row = setting_of(model), model._row(name)
    setting[row] = value = float(setting[row, 0]) if value is None else value
    if name == "psi":
        return min(-1.0, 1.5 * value), max(1.0, 1.5 * value)
    reach = 1.5 * float(search_size(model, setting)[0])
    return value - reach, value + reach


@dataclass(frozen=True, eq=False)
class Isotherm:
    """Along a conserved field: the ``energies`` of each phase at some ``values``, and the tangents.

    Attributes:
        spinodals: Those of the phases that part in two.
        bounded: False if some state would part into phases that run off to infinity.
    """

    values: NDArray
    energies: dict[str, NDArray]
    tangents: list[Tangent]
    spinodals: Sequence[Spinodal] = ()
    bounded: bool = True


class _RunsAway(Exception):
    pass


class _Curve:
    """The energy of a phase as a function of the conserved field ``name``."""

    def __init__(self, phase: Phase, name: str, values: NDArray) -> None:
        self.phase, self._row = phase, phase.model._row(name)
        setting = np.tile(setting_of(phase.model), len(values))
        setting[self._row] = values
        self._sizes = search_size(phase.model, setting)
        self.energies, unknowns = phase.lowest(setting, self._sizes)
        self.states = np.vstack([unknowns, values])

    def energy(self, state: NDArray) -> NDArray:
        setting = [*setting_of(self.phase.model)[:, 0]]
        setting[self._row] = state[-1]
        return self.phase.energy(state[:-1], setting)

    def touch(self, slope: float, start: NDArray, sample: int) -> NDArray:
        """The state near ``start`` in which the curve has this slope."""
        return descend(lambda x: self.energy(x) - slope * x[-1], start[:, None], self._sizes[sample])[:, 0]


def isotherm(models: Sequence["AmplitudeModel"], name: str, window: tuple[float, float]) -> Isotherm:
    """The other conserved field is held.

    A state may part into phases that lie outside the ``window``, so the search goes beyond its ends.
    """
    values = shown = np.linspace(*window, SAMPLES)
    for value in (None, *window):
        more = np.linspace(*default_window(models[0], name, value), SAMPLES)
        values = np.union1d(
            values, more[np.abs(more[:, None] - values).min(axis=1) > 0.6 * (more[1] - more[0])]
        )
    curves = [_Curve(phase, name, values) for phase in phases_of(models)]
    energies = np.array([curve.energies for curve in curves])
    best, least = energies.argmin(axis=0), energies.min(axis=0)
    tangents, spinodals, bounded = [], [], True
    for i, j in pairwise(_lower_hull(values, least)):
        bulge = (least - np.interp(values, values[[i, j]], least[[i, j]]))[i : j + 1].max()
        parts = best[i] != best[j] or bulge > 1e-12 * np.abs(least[[i, j]]).max()
        if not (
            parts and values[max(i - 1, 0)] < window[1] and window[0] < values[min(j + 1, len(values) - 1)]
        ):
            continue
        try:
            tangent = _common_tangent((curves[best[i]], curves[best[j]]), (i, j))
        except _RunsAway:
            tangent, bounded = None, False
        if tangent and tangent.values[0] < window[1] and window[0] < tangent.values[1]:
            tangents.append(tangent)
            if best[i] == best[j]:
                spinodals += _concave(tangent.phases[0], values[i : j + 1], energies[best[i], i : j + 1])
    by_name = {curve.phase.name: curve.energies[np.isin(values, shown)] for curve in curves}
    return Isotherm(shown, by_name, tangents, spinodals, bounded)


def _concave(phase: str, x: NDArray, y: NDArray) -> list[Spinodal]:
    """Where y is finite and y″ < 0, if anywhere."""
    with np.errstate(invalid="ignore"):
        curvatures = 2 * np.diff(np.diff(y) / np.diff(x)) / (x[2:] - x[:-2])
    if not len(inside := np.flatnonzero(np.isfinite(curvatures) & (curvatures < 0))):
        return []
    first, last = inside[[0, -1]]
    return [
        Spinodal(phase, x[first : first + 2].mean(), x[last + 1 : last + 3].mean(), -curvatures[inside].min())
    ]


def _lower_hull(x: NDArray, y: NDArray) -> list[int]:
    hull: list[int] = []
    for k in range(len(x)):
        while len(hull) > 1:
            i, j = hull[-2:]
            if (y[j] - y[i]) * (x[k] - x[i]) <= (y[k] - y[i]) * (x[j] - x[i]):
                break
            hull.pop()
        hull.append(k)
    return hull


def _common_tangent(curves: tuple[_Curve, _Curve], samples: tuple[int, int]) -> Tangent | None:
    """Newton's method on the difference of the two grand potentials, whose slope is that of the values."""
    ends = [curve.states[:, sample] for curve, sample in zip(curves, samples, strict=True)]
    gap = ends[1][-1] - ends[0][-1]
    for _ in range(30):
        slope = float(curves[1].energy(ends[1]) - curves[0].energy(ends[0])) / (ends[1][-1] - ends[0][-1])
        old, ends = ends, [curves[i].touch(slope, ends[i], samples[i]) for i in (0, 1)]
        values = float(ends[0][-1]), float(ends[1][-1])
        if values[1] - values[0] < 1e-7 * gap:  # one phase turns into the other with no jump
            return None
        if max(np.abs(end).max() for end in ends) > HIGHEST_LEVEL:
            break
        if max(abs(new[-1] - last[-1]) for new, last in zip(ends, old, strict=True)) < 1e-8 * gap:
            first, second = (curve.phase.basis @ end[:-1] for curve, end in zip(curves, ends, strict=True))
            energies = float(curves[0].energy(ends[0])), float(curves[1].energy(ends[1]))
            return Tangent(
                (curves[0].phase.name, curves[1].phase.name), values, slope, energies, (first, second)
            )
    raise _RunsAway
