"""From the bytes of a case file, and from ``--set``, to plain tables."""

import codecs
import re
import tomllib
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

from apfc_fem.errors import InputError
from apfc_fem.validation import NUMBER_SLIPS, folded, inside, number_cure

# Far above any case that a person or a script writes.
MOST_BYTES = 50_000_000

# What people type that TOML does not take, and the cure. They are sought outside of strings and comments.
SLIPS = [
    (r"^\s*```", "take out this line, which came along from a page of Markdown"),
    (r"[“”„‟‘’‚«»‹›″′´`]", 'use straight quotes (")'),
    (r"[\u00a0\u2000-\u200b\u202f\u3000\ufeff]", "replace the no-break or invisible space by a plain one"),
    # Between brackets a comma may well part two numbers, unless the second starts with 0 or a ; follows.
    (r"=\s*[-+]?\d+,\d", "use a decimal point, not a comma, and none for thousands; a list needs [brackets]"),
    (r"\d,0\d|\d,\d+\s*;|;\s*[-+]?\d+,\d", "use a decimal point, not a comma, and commas between entries"),
    *NUMBER_SLIPS,
    (r"[\d\]]\s*;\s*[-+\d\[]", "put commas between the entries of a list"),
    (r"(?i:=\s*(?=true\b|false\b))(?!true|false)", "write true and false in lower case"),
    (r'"[^"]*\\', "write a path with forward slashes"),
    (
        r"(=[\s\[]*|^[\s\[]*(?=[\w-]+\s*,)|,\s*(?=[\w-]+\s*[,\]]))(?!true\b|false\b)[A-Za-z]",
        'put names in "quotes"',
    ),
    (r"(?:^|[{,])\s*[\w.-]*[^\W\x00-\x7f][\w.-]*\s*=", 'put a key with accents in "quotes"'),
]

STRING_OR_COMMENT = re.compile(
    r'"""(?:\\.|[^\\])*?"{3,5}' r"|'{3}.*?'{3,5}" r'|"(?:\\[^\n]|[^"\\\n])*+"' r"|'[^'\n]*+'|#[^\n]*", re.S
)
HEADING = re.compile(
    r"""^[ \t]*(\[)\[?[ \t]*["']?(\w+)["']?(?:[ \t]*\.[ \t]*["']?(\w+)["']?)?[ \t]*([.\]])""", re.M
)
# The keys whose strings may look like anything.
PATHS = ("mesh", "path")


def read_tables(path: Path) -> tuple[dict[str, Any], list[str]]:
    """The tables, and the kind of each piece of the initial state in the order of their headings."""
    try:
        with path.open("rb") as file:
            data = file.read(MOST_BYTES + 1)
    except OSError as error:
        raise InputError(f"can't read {path}: {error.strerror}") from None
    if len(data) > MOST_BYTES:
        raise InputError(f"{path} is over {MOST_BYTES // 10**6} MB, so it is no case file")
    text = re.sub(r"\r+\n|\r", "\n", _decode(data, path)).rstrip("\x1a")
    plain, order = _with_plain_headings(text)
    try:
        tables = tomllib.loads(plain)
    except (tomllib.TOMLDecodeError, RecursionError, ValueError) as error:
        raise InputError(
            f"{path} is not valid TOML: {error}{_shown(text, *_diagnosis(text, str(error)))}"
        ) from None
    for place, cure in _misreadings(text):
        number = text.count("\n", 0, place)
        raise InputError(f"{path} may be misread (at line {number + 1}){_shown(text, number, cure)}")
    return tables, order


def _masked(text: str) -> str:
    """``text`` with blanks in place of its comments and of what its strings hold, apart from backslashes."""

    def blank(match: re.Match[str]) -> str:
        if match[0].startswith("#"):
            return " " * len(match[0])
        return '"' + re.sub(r"[^\n\\]", " ", match[0][1:-1]) + '"'

    return STRING_OR_COMMENT.sub(blank, text)


def _with_plain_headings(text: str) -> tuple[str, list[str]]:
    """``text`` with its headings in lower case, and the kinds of the pieces that they name.

    To TOML, [Initial] and [[initial.grain]] are unrelated tables. It also keeps the order within a list,
    but not that of [[initial.grain]] among [[initial.slab]].
    """
    masked, order = _masked(text), []

    def lowered(match: re.Match[str]) -> str:
        if masked[match.start(1)] != "[":
            return match[0]
        if match[2].lower() == "initial" and match[3] and match[4] == "]":
            order.append(match[3].lower())
        return match[0].lower()  # it ends before the name of a group of the mesh

    return HEADING.sub(lowered, text), order


def _misreadings(text: str) -> Iterator[tuple[int, str]]:
    """The places where valid TOML hardly says what was meant, each with its cure."""
    masked = _masked(text)
    for row in re.finditer(r"\[[-+\d\s,.eE_]*+\]", masked):
        # In [0,5, 3] the commas are of two kinds. In [0,5,3] they are alike, and the count tells.
        tight = re.search(r"(?<=[\[\s,])([-+]?\d+),(\d+(?:[eE][-+]?\d+)?)(?=[\s,\]])", row[0])
        if tight and re.search(r",\s+[-+\d]|\s,[-+\d]", row[0]):
            cure = f"if {tight[0]} is one number, use a decimal point, as in {tight[1]}.{tight[2]}"
            yield row.start() + tight.start(), f"{cure}; if it is two, put a space after the comma"
    for string in re.finditer(r'"[^"]*+"(?P<key>[ \t]*[=.])?', masked):
        start, typed = string.start(), text[string.start() : string.end()]
        before = re.search(r"""([\w-]*)["']?\s*=\s*$""", text[max(0, start - 80) : start])
        key = before[1].lower() if before else ""
        if key in PATHS and typed.startswith('"') and re.search(r"\\[btnfr]", typed.replace("\\\\", "")):
            yield start, "write a path with forward slashes"
        if not string["key"] and not _takes_any_text(key) and (cure := number_cure(typed[1:-1])):
            yield start, f"{cure}, and leave out the quotes"


def _takes_any_text(key: str) -> bool:
    """A folder may be called 1/3, and PETSc takes pairs such as 1,10."""
    return key in PATHS or bool(re.search(r"(^|_)(ksp|pc|mat)_", key))


def _decode(data: bytes, path: Path) -> str:
    encodings = ["utf-8-sig", "cp1252"]
    if data.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        encodings = ["utf-32"]
    elif data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        encodings = ["utf-16"]
    elif 0 in data[:2]:
        encodings = ["utf-16-be" if data[0] == 0 else "utf-16-le"]
    for encoding in encodings:
        try:
            return data.decode(encoding).lstrip("\ufeff")
        except UnicodeDecodeError:
            continue
    raise InputError(f"{path} is not text in a known encoding; save it as UTF-8")


def _diagnosis(text: str, message: str) -> tuple[int, str]:
    """The line, counted from 0, at which TOML gave up with this ``message``, and the cure if one is known."""
    place = re.search(r"\(at line (\d+), column (\d+)\)$", message)
    number = int(place[1]) - 1 if place else text.rstrip().count("\n")
    line = _masked(text).split("\n")[number]
    slipped = message.startswith(("Invalid", "Expected", "Unclosed", "Unescaped"))
    return number, _cure(line, int(place[2]) - 1 if place else len(line)) if slipped else ""


def _cure(line: str, column: int) -> str:
    """For the slip that is nearest to the ``column`` at which TOML gave up on a masked line."""
    start = max(0, column - 200)
    found = [
        (max(match.start() + start - column, column - match.end() - start, 0), rank, cure)
        for rank, (pattern, cure) in enumerate(SLIPS)
        for match in re.finditer(pattern, line[start : column + 200])
    ]
    return min(found)[2] if found else ""


def _shown(text: str, number: int, cure: str) -> str:
    line = text.split("\n")[number]
    return f"\n  {line.strip()[:200]}" + (f"\n  {cure}" if cure else "")


def _value(text: str, name: str) -> Any:
    """What a setting gives to the key ``name``."""
    line = f"{name if name.isidentifier() and name.isascii() else 'value'} = {text}"
    try:
        (value,) = tomllib.loads(line).values()
    except (tomllib.TOMLDecodeError, RecursionError, ValueError) as error:
        if name in PATHS and not text.startswith(("{", "“", "„", "‘")):
            return text
        if text.lower() in ("true", "false"):
            return text.lower() == "true"
        if re.fullmatch(r"[-+]?(\d+\.|\.\d+)([eE][-+]?\d+)?", text):
            return float(text)
        if re.match(r"""[\[{"'“„‘«]""", text) or (number_cure(text) and not _takes_any_text(name)):
            cure = number_cure(text) or _diagnosis(line, str(error))[1] or "write it as in a case file"
            raise InputError(f"can't read {text[:200]}; {cure}") from None
        return text  # a name whose quotes the shell has eaten
    if name in PATHS and not isinstance(value, str | dict):
        return text  # a folder such as 2024
    for _, cure in _misreadings(line):
        raise InputError(f"{text[:200]} may be misread; {cure}")
    return value


def apply_settings(tables: dict[str, Any], order: list[str], settings: Iterable[str]) -> None:
    """Apply each ``table.key=value``. An entry of a list is named as in ``initial.grain[0].angle``.

    A new kind of piece goes to the end of ``order``, so that it is laid over those of the file.
    """
    for setting in settings:
        key, equals, text = (part.strip() for part in setting.partition("="))
        path = re.findall(r"[^.\[\]]+", key)
        if not equals or not path:
            raise InputError(f"{setting!r} must have the form table.key=value, as in time.end=100", "--set")
        with inside(key):
            value = _value(text, path[-1].lower())
        node: Any = tables
        for depth, part in enumerate(path):
            if isinstance(node, list) and part.isdecimal() and int(part) < len(node):
                part = int(part)
            elif not isinstance(node, dict):
                held = (
                    f"a list of {len(node)}, counted from [0]" if isinstance(node, list) else "a single value"
                )
                raise InputError(f"can't be set: {'.'.join(path[:depth])} is {held}", key)
            else:
                if part not in node:  # groups of a mesh may differ in letter case alone
                    part = next((name for name in node if folded(name) == folded(part)), part)
                if path[0].lower() == "initial" and len(path) == 1:
                    order.clear()
                elif path[0].lower() == "initial" and depth == 1 and part not in node:
                    order.append(part.lower())
            if depth == len(path) - 1:
                node[part] = value
            else:
                node = node.setdefault(part, {}) if isinstance(node, dict) else node[part]
