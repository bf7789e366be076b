"""The dislocations of a run: ``defects.csv`` in 2D, and the time series ``lines.pvd`` in 3D."""

from os import PathLike
from pathlib import Path

from apfc_fem.errors import InputError
from apfc_fem.io.files import append_text, claim, replace_text, writing
from apfc_fem.io.observer import Observer, Run
from apfc_fem.io.polylines import collection_text, polylines_text
from apfc_fem.io.xdmf import FRAMES

TABLE, SERIES = "defects.csv", "lines.pvd"
HEADER = "time,x,y,bx,by,id,vx,vy,fx,fy\n"


def defect_files(folder: Path) -> list[Path]:
    return [folder / TABLE, folder / SERIES, *sorted((folder / FRAMES).glob("lines" + "[0-9]" * 6 + "*.vtp"))]


class DefectOutput(Observer):
    """Writes the dislocations into ``folder``. Later runs of one simulation append."""

    def __init__(
        self, folder: str | PathLike[str], every: float | None = None, overwrite: bool = False
    ) -> None:
        super().__init__(self._write, every)
        self._folder, self._overwrite = Path(folder).absolute(), overwrite
        self._frames: list[tuple[float, str]] = []

    def _begin(self, run: Run, until: float) -> None:
        if self._seen is not None and self._seen[0] != run._started:
            raise InputError(f"the output in {self._folder} belongs to another simulation", "observers")
        if run.comm.rank == 0 and self._seen is None:
            claim(self._folder, defect_files(self._folder), self._overwrite)

    def _write(self, run: Run) -> None:
        reading = run._read()
        planar = reading.state.model.dimension == 2
        defects, lines = (reading.defects(run._ids()), []) if planar else ([], reading.lines)
        if run.comm.rank > 0:
            return
        if self._seen is None:
            with writing(self._folder):
                for path in defect_files(self._folder):
                    path.unlink(missing_ok=True)
        if planar:
            if self._seen is None:
                replace_text(self._folder / TABLE, HEADER)
            rows = [(run.time, *d.position, *d.burgers, d.id, *d.velocity, *d.force) for d in defects]
            append_text(self._folder / TABLE, "".join(",".join(map(str, row)) + "\n" for row in rows))
            return
        name = f"{FRAMES}/lines{len(self._frames):06d}.vtp"
        with writing(self._folder):
            (self._folder / FRAMES).mkdir(exist_ok=True)
        replace_text(self._folder / name, polylines_text(lines, reading.state.torus))
        self._frames.append((run.time, name))
        replace_text(self._folder / SERIES, collection_text(self._frames))
