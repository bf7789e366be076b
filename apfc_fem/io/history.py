"""``history.csv``: a row for each step."""

from os import PathLike
from pathlib import Path

from apfc_fem.errors import InputError
from apfc_fem.io.files import claim, replace_text, writing
from apfc_fem.io.observer import Observer, Run

HISTORY = "history.csv"
HEADER = "step,time,dt,energy,cells,nodes,iterations,wall\n"


class HistoryOutput(Observer):
    """Writes ``history.csv`` into ``folder``. Later runs of one simulation append."""

    def __init__(self, folder: str | PathLike[str], overwrite: bool = False) -> None:
        super().__init__(self._write)
        self._path, self._overwrite = Path(folder).absolute() / HISTORY, overwrite

    def _begin(self, run: Run, until: float) -> None:
        if self._seen is not None and self._seen[0] != run._started:
            raise InputError(f"{self._path} belongs to another simulation", "observers")
        if run.comm.rank == 0 and self._seen is None:
            claim(self._path.parent, [self._path], self._overwrite)

    def _write(self, run: Run) -> None:
        if run.comm.rank > 0:
            return
        numbers = (
            run.steps,
            run.time,
            run.dt,
            run.energy(),
            run.cells,
            run.nodes,
            run.iterations,
            round(run._wall, 3),
        )
        row = ",".join(map(str, numbers)) + "\n"
        if self._seen is None:
            replace_text(self._path, HEADER + row)
            return
        with writing(self._path), self._path.open("ab", buffering=0) as file:
            size = file.tell()
            if file.write(row.encode()) < len(row):  # half a row would read as a wrong number
                file.truncate(size)
                raise OSError("the disk is full")
