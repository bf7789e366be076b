"""``history.csv``: a row for each step."""

import csv
from os import PathLike
from pathlib import Path
from typing import Annotated

import numpy as np
from numpy.typing import NDArray

from apfc_fem.errors import InputError
from apfc_fem.io.files import append_text, claim, replace_text
from apfc_fem.io.observer import Observer, Run
from apfc_fem.validation import checked, one_of

HISTORY = "history.csv"
Counting = Annotated[str, one_of("steps", "frames")]


class HistoryOutput(Observer):
    """Writes ``history.csv`` into ``folder``. Later runs of one simulation append.

    It counts ``defects`` at all ``"steps"``, or only at ``"frames"``: the times that an observer asks for.
    """

    def __init__(self, folder: str | PathLike[str], overwrite: bool = False, defects: str = "steps") -> None:
        super().__init__(self._write)
        self._eager = checked(Counting, defects, "defects") == "steps"
        self._path, self._overwrite = Path(folder).absolute() / HISTORY, overwrite

    def _begin(self, run: Run, until: float) -> None:
        if self._seen is not None and self._seen[0] != run._started:
            raise InputError(f"{self._path} belongs to another simulation", "observers")
        if run.comm.rank == 0 and self._seen is None:
            claim(self._path.parent, [self._path], self._overwrite)

    def _write(self, run: Run) -> None:
        row = {
            "step": run.steps,
            "time": run.time,
            "dt": run.dt,
            "energy": run.energy(),
            "cells": run.cells,
            "nodes": run.nodes,
            "iterations": run.iterations,
            "wall": round(run._wall, 3),
        }
        reading = run._glance(self._eager)
        if run.model.dimension == 2:
            row["dislocations"] = len(reading.cores.positions) if reading else np.nan
        else:
            lengths = (line.length for line in reading.lines) if reading else [np.nan]
            row["line_length"] = round(sum(lengths, 0.0), 3)
        text = ",".join(map(str, row.values())) + "\n"
        if run.comm.rank == 0 and self._seen is None:
            replace_text(self._path, ",".join(row) + "\n" + text)
        elif run.comm.rank == 0:
            append_text(self._path, text)


def read_history(folder: Path) -> dict[str, NDArray]:
    path = folder / HISTORY
    try:
        names, *rows = (row for row in csv.reader(path.read_text(encoding="utf-8-sig").splitlines()) if row)
        columns = dict(zip(names, np.array(rows, dtype=float).T, strict=True))
    except FileNotFoundError:
        raise InputError(f"there is no {path}; a script writes it with HistoryOutput") from None
    except (OSError, ValueError, csv.Error):
        columns = {}
    if "time" not in columns:
        raise InputError(f"{path} is not the table of numbers that the run wrote")
    return columns
