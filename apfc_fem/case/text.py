"""From the bytes of a case file, and from ``--set``, to plain tables."""

import codecs
import re
import tomllib
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from apfc_fem.errors import InputError

# Far above any case that a person or a script writes.
MOST_BYTES = 50_000_000

# What people type that TOML does not take, and the cure.
SLIPS = [
    (r"[“”„‘’]", 'use straight quotes (")'),
    (r"[−–—]", "use the keyboard's minus sign (-)"),
    (r"\u00a0", "replace the no-break space by a plain one"),
    (r"=\s*-?\d+,\d", "use a decimal point, not a comma; a list needs [brackets]"),
    (r"\d\s*/\s*\d", "write the fraction as a decimal number"),
    (r"[=\[,\s]-?\.\d|\d\.(?!\d)", "put a digit on both sides of a decimal point"),
    (r"=\s*(True|False|TRUE|FALSE)\b", "write true and false in lower case"),
    (r'=\s*"[^"]*\\', "write a path with forward slashes"),
    (r"=\s*[A-Za-z]", 'put names in "quotes"'),
]


# TOML keeps the order within a list, but not that of [[initial.grain]] among [[initial.slab]].
PIECE_HEADING = re.compile(r"""^[ \t]*\[\[?\s*["']?initial["']?\s*\.\s*["']?(\w+)["']?\s*\]""", re.I | re.M)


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
    try:
        tables = tomllib.loads(text)
    except (tomllib.TOMLDecodeError, RecursionError, ValueError) as error:
        raise InputError(f"{path} is not valid TOML: {error}{_advice(text, str(error))}") from None
    return tables, [kind.lower() for kind in PIECE_HEADING.findall(text)]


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


def _advice(text: str, message: str) -> str:
    place = re.search(r"line (\d+)", message)
    line = text.split("\n")[int(place[1]) - 1] if place else text.rstrip().rpartition("\n")[2]
    cures = (cure for pattern, cure in SLIPS if re.search(pattern, line.partition("#")[0]))
    cure = next(cures, "") if message.startswith(("Invalid", "Expected", "Unclosed", "Unescaped")) else ""
    return f"\n  {line.strip()[:200]}" + (f"\n  {cure}" if cure else "")


def apply_settings(tables: dict[str, Any], order: list[str], settings: Iterable[str]) -> None:
    """Apply each ``table.key=value``. An entry of a list is named as in ``initial.grain[0].angle``.

    A new kind of piece goes to the end of ``order``, so that it is laid over those of the file.
    """
    for setting in settings:
        key, equals, text = (part.strip() for part in setting.partition("="))
        path = re.findall(r"[^.\[\]]+", key)
        if not equals or not path:
            raise InputError(f"{setting!r} must have the form table.key=value, as in time.end=100", "--set")
        try:
            value = tomllib.loads(f"value = {text}")["value"]
        except (tomllib.TOMLDecodeError, RecursionError, ValueError):
            # A number such as .5, or a name whose quotes the shell has eaten.
            value = float(text) if re.fullmatch(r"[-+]?(\d+\.|\.\d+)([eE][-+]?\d+)?", text) else text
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
                part = next((name for name in node if name.lower() == part.lower()), part)
                if path[0].lower() == "initial" and len(path) == 1:
                    order.clear()
                elif path[0].lower() == "initial" and depth == 1 and part not in node:
                    order.append(part.lower())
            if depth == len(path) - 1:
                node[part] = value
            else:
                node = node.setdefault(part, {}) if isinstance(node, dict) else node[part]
