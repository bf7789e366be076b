"""The tables of a case file, and the descriptions that they stand for."""

import dataclasses
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Annotated, Any

from apfc_fem.errors import InputError, choices
from apfc_fem.initial.grain import Grain
from apfc_fem.initial.piece import Piece
from apfc_fem.initial.state import Crystal, InitialState, Liquid
from apfc_fem.io.xdmf import FieldNames
from apfc_fem.mesh.domain import Box
from apfc_fem.mesh.options import MeshOptions
from apfc_fem.models.amplitude import Model
from apfc_fem.solver.options import SolverOptions, TimeOptions
from apfc_fem.validation import Point, Positive, checked, description, inside, one_of

BACKGROUNDS: dict[str, type[InitialState]] = {"liquid": Liquid, "crystal": Crystal}
PIECES: dict[str, type[Piece]] = {"grain": Grain}
# Frames in a run, if ``every`` is left out.
DEFAULT_FRAMES = 10
# Frames are numbered with six digits, and more are surely a slip in ``every``.
MOST_FRAMES = 1_000_000


@description
class OutputOptions:
    """The ``[output]`` table."""

    every: Positive | None = None
    fields: FieldNames = ()


@dataclass(frozen=True)
class Contents:
    """All that a case file says."""

    model: Model
    domain: Box
    initial: InitialState
    end: float
    time: TimeOptions
    mesh: MeshOptions
    solver: SolverOptions
    output: OutputOptions


def _keys(kind: Any) -> list[str]:
    return [field.name for field in dataclasses.fields(kind)]


TABLES = {
    "model": _keys(Model),
    "domain": ["box", "boundary"],
    "initial": ["background", *PIECES],
    "time": ["end", *_keys(TimeOptions)],
    "mesh": _keys(MeshOptions),
    "solver": _keys(SolverOptions),
    "output": _keys(OutputOptions),
}


def parse(tables: dict[str, Any]) -> Contents:
    tables = _known(tables, TABLES)
    parts = {}
    for name, keys in TABLES.items():
        with inside(name):
            parts[name] = _known(tables.get(name, {}), keys, name)
    with inside("model"):
        model = Model(**parts["model"])
    with inside("domain"):
        domain = _domain(parts["domain"])
    with inside("initial"):
        initial = _initial(parts["initial"])
    with inside("time"):
        end = _take(parts["time"], "end", Positive, "the time at which the run stops")
        time = TimeOptions(**parts["time"])
    with inside("mesh"):
        mesh = MeshOptions(**parts["mesh"])
    with inside("solver"):
        solver = SolverOptions(**parts["solver"])
    with inside("output"):
        parts["output"].setdefault("every", float(f"{end / DEFAULT_FRAMES:.15g}"))
        output = OutputOptions(**parts["output"])
        if output.every and end / output.every >= MOST_FRAMES:
            raise InputError(
                f"asks for {end / output.every:.2g} frames; the limit is {MOST_FRAMES:,}", "every"
            )
    return Contents(model, domain, initial, end, time, mesh, solver, output)


def unparse(contents: Contents) -> dict[str, Any]:
    """The tables that ``parse`` turns into ``contents``."""
    initial: dict[str, Any] = {"background": type(contents.initial).__name__.lower()}
    for piece in contents.initial.pieces:
        initial.setdefault(type(piece).__name__.lower(), []).append(_table(piece))
    return {
        "model": _table(contents.model),
        "domain": {
            "box": [contents.domain.lower, contents.domain.upper],
            "boundary": contents.domain.boundary,
        },
        "initial": initial,
        "time": {"end": contents.end} | _table(contents.time),
        "mesh": _table(contents.mesh),
        "solver": _table(contents.solver),
        "output": _table(contents.output),
    }


def _table(described: Any) -> dict[str, Any]:
    return {key: value for key in _keys(described) if (value := getattr(described, key)) is not None}


def _known(table: Any, keys: Iterable[str], name: str = "") -> dict[str, Any]:
    """A copy of ``table`` with its keys in the proper letter case. Any other key is refused."""
    if not isinstance(table, dict):
        hint = f"; head it [{name}], with single brackets" if name in TABLES else ""
        raise InputError(f"must be a table of keys{hint}")
    proper, result = {key.lower(): key for key in keys}, {}
    for key, value in table.items():
        if key.lower() not in proper:
            homes = [f"[{home}]" for home, known in TABLES.items() if key in known]
            advice = f"it belongs under {' or '.join(homes)}" if homes else choices(key, proper.values())
            raise InputError(f"unknown key; {advice}", key)
        if proper[key.lower()] in result:
            raise InputError("is given twice, in different letter case", key)
        result[proper[key.lower()]] = value
    return result


def _take(table: dict[str, Any], key: str, kind: Any, meaning: str) -> Any:
    if key not in table:
        raise InputError(f"is missing; give {meaning}", key)
    return checked(kind, table.pop(key), key)


def _domain(table: dict[str, Any]) -> Box:
    corners = _take(table, "box", tuple[Any, ...], "two corners, as in [[-100, -100], [100, 100]]")
    if len(corners) != 2 or not all(isinstance(corner, list | tuple) for corner in corners):
        raise InputError("must be two corners, as in [[-100, -100], [100, 100]]", "box")
    return Box(*checked(tuple[Point, Point], corners, "box"), **table)


def _initial(table: dict[str, Any]) -> InitialState:
    background = _take(table, "background", Annotated[str, one_of(*BACKGROUNDS)], '"liquid" or "crystal"')
    pieces = []
    for name, entries in table.items():
        # With single brackets, [initial.grain] is one table rather than a list of them.
        for i, entry in enumerate(entries if isinstance(entries, list) else [entries]):
            with inside(f"{name}[{i}]"):
                pieces.append(PIECES[name](**_known(entry, _keys(PIECES[name]))))
    return BACKGROUNDS[background](*pieces)
