"""XML files that list the frames of a run, and gain an entry with each.

Such a file ends in closing tags, so a kill in the middle of an append would leave it invalid. Writing it
aside and renaming it is safe, but would cost more with every frame. So the file that a rename replaces is
kept as a spare, and the next time only what that lacks is written.
"""

import os
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from apfc_fem.io.files import SPARE, Stamp, discard_draft, draft_of, publish, stamp_of, writing

# Bytes up to which a list has no spare, since writing them takes no longer than keeping one.
SHORT = 2**14


class Version(NamedTuple):
    """A file as we left it, with the number of its entries and the byte at which they end."""

    stamp: Stamp | None
    entries: int
    end: int


def spare_of(path: Path) -> Path:
    return path.with_name(f".{path.name}{SPARE}")


class Series:
    """The file at ``path``: the ``head``, the entries and the ``foot``. It is whole at any moment."""

    def __init__(self, path: Path, head: str, foot: str) -> None:
        self._path, self._head, self._foot = path, head.encode(), foot.encode()
        self._entries: list[bytes] = []
        self._present = self._spare = Version(None, 0, 0)

    def replace(self, entries: Iterable[str]) -> None:
        self._entries, self._present = [entry.encode() for entry in entries], Version(None, 0, 0)
        self._spare = self._present
        self._write()

    def append(self, entry: str) -> None:
        self._entries.append(entry.encode())
        try:
            self._write()
        except BaseException:
            self._entries.pop()
            self._present = self._spare = Version(None, 0, 0)
            raise

    def _write(self) -> None:
        path, spare, draft = self._path, spare_of(self._path), draft_of(self._path)
        try:
            with writing(path):
                reused = _is_ours(spare, self._spare)
                if reused:
                    spare.replace(draft)
                spare.unlink(missing_ok=True)
                with draft.open("r+b" if reused else "wb") as file:
                    file.seek(self._spare.end if reused else file.write(self._head))
                    file.writelines(self._entries[self._spare.entries if reused else 0 :])
                    end = file.tell()
                    file.write(self._foot)
                if self._present.end > SHORT:
                    with suppress(OSError):  # without hard links, the list is written whole each time
                        os.link(path, spare)
                publish(path)
                self._spare, self._present = self._present, Version(stamp_of(path), len(self._entries), end)
        finally:
            discard_draft(path)


def _is_ours(path: Path, version: Version) -> bool:
    """Nobody has changed it, and no backup shares it."""
    stamp = stamp_of(path)
    if stamp is None or version.stamp is None:
        return False
    return stamp[1:] == version.stamp[1:] and path.stat().st_nlink == 1
