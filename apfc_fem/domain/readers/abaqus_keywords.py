"""The syntax of an Abaqus input file: keywords with their parameters and data lines."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

from apfc_fem.core.errors import InputError
from apfc_fem.domain.readers.numbering import text_lines


@dataclass
class Keyword:
    """Its ``name`` and the keys of its ``parameters`` are in upper case, without spaces."""

    name: str
    parameters: dict[str, str]
    where: str
    rows: list[list[str]] = field(default_factory=list)

    def needs(self, key: str) -> str:
        if not self.parameters.get(key):
            raise InputError(f"{self.where} has no {key}=")
        return unquoted(self.parameters[key])


def unquoted(word: str) -> str:
    return word[1:-1] if len(word) > 1 and word[0] == word[-1] == '"' else word


def _fields(line: str) -> list[str]:
    line = line.rstrip(", \t")
    quotes = '"' in line and line.count('"') % 2 == 0
    parts = re.split(r',(?=(?:[^"]*"[^"]*")*[^"]*$)', line) if quotes else line.split(",")
    return [unquoted(part.strip()) for part in parts]


def _key(word: str) -> str:
    return "".join(word.split()).upper()


def _entries(path: Path, within: tuple[Path, ...]) -> Iterator[Keyword | list[str]]:
    if path.resolve() in within:
        raise InputError(f"{path.name} includes itself")
    stripped = enumerate(map(str.strip, text_lines(path)), 1)
    lines = [(number, line) for number, line in stripped if line and not line.startswith("**")][::-1]
    while lines:
        number, line = lines.pop()
        if not line.startswith("*"):
            yield _fields(line)
            continue
        # Some programs end a keyword with a comma although data follows, and not more parameters.
        while line.endswith(",") and lines and _continues(lines[-1][1]):
            line += lines.pop()[1]
        name, *rest = _fields(line[1:])
        parameters = {_key(key): value.strip() for key, _, value in (each.partition("=") for each in rest)}
        keyword = Keyword(_key(name), parameters, f"*{name} in line {number} of {path.name}")
        if keyword.name != "INCLUDE":
            yield keyword
        if keyword.name == "INCLUDE" or (keyword.name in ("NODE", "ELEMENT") and "INPUT" in parameters):
            # Abaqus looks from the folder of the job, however deep the inclusion is.
            other = keyword.needs("INPUT").replace("\\", "/")
            first = (*within, path)[0].parent / other
            yield from _entries(first if first.exists() else path.parent / other, (*within, path.resolve()))


def _continues(line: str) -> bool:
    return not line.startswith("*") and ("=" in line or _key(_fields(line)[0]) in ("GENERATE", "INTERNAL"))


def keywords(path: Path) -> list[Keyword]:
    found: list[Keyword] = []
    for entry in _entries(path, ()):
        if isinstance(entry, Keyword):
            found.append(entry)
        elif found:
            found[-1].rows.append(entry)
    return found
