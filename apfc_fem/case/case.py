"""A case: reading it, running it, and leaving a record of it."""

from collections.abc import Iterable
from os import PathLike
from pathlib import Path

from mpi4py import MPI

from apfc_fem.case.record import MARK, RECORD, Record
from apfc_fem.case.schema import parse
from apfc_fem.case.text import apply_settings, read_tables
from apfc_fem.errors import InputError
from apfc_fem.io.defects import DefectOutput, defect_files
from apfc_fem.io.files import claim
from apfc_fem.io.history import HISTORY, HistoryOutput
from apfc_fem.io.xdmf import XDMFOutput, series_files
from apfc_fem.parallel import together
from apfc_fem.plan import Plan
from apfc_fem.simulation import Observers, Simulation


class Case:
    """The case file at ``path``, changed by ``settings`` such as ``"time.end=100"``. Collective."""

    def __init__(
        self, path: str | PathLike[str], settings: Iterable[str] = (), *, comm: MPI.Intracomm = MPI.COMM_WORLD
    ) -> None:
        self._path, self._comm = Path(path).absolute(), comm
        with together(comm):
            read = read_tables(Path(path)) if comm.rank == 0 else None
        tables, order = comm.bcast(read)
        apply_settings(tables, order, [settings] if isinstance(settings, str) else settings)
        self._contents = parse(tables, order, self._path.parent)

    @property
    def end(self) -> float:
        """The time at which the case stops."""
        return self._contents.end

    def simulation(self) -> Simulation:
        """A new simulation, at the initial state of the case."""
        it = self._contents
        return Simulation(
            it.model, it.domain, it.initial, time=it.time, mesh=it.mesh, solver=it.solver, comm=self._comm
        )

    def run(
        self, folder: str | PathLike[str], *, overwrite: bool = False, observers: Observers = ()
    ) -> Simulation:
        """Run to the end, and write fields, dislocations, history and the case itself into ``folder``."""
        folder, output = Path(folder), self._contents.output
        # Bad input must cost neither time nor the results that are there: look first, and write last.
        with together(self._comm):
            if self._comm.rank == 0 and folder.exists():
                self._claim(folder, overwrite)
        simulation = self.simulation()
        with together(self._comm):
            if self._comm.rank == 0:
                record = Record(self._contents, simulation._plan, folder)
                self._claim(folder, overwrite, *record.targets())
                record.write()
        writers = (
            HistoryOutput(folder, overwrite, output.defects),
            XDMFOutput(folder, output.every, output.fields, overwrite),
            DefectOutput(folder, output.every, overwrite),
        )
        simulation.run(self.end, [*writers, *observers])
        return simulation

    def _plan(self) -> Plan:
        it = self._contents
        return Plan(it.model, it.domain, it.initial, it.time, it.mesh, it.solver, self._comm)

    def _claim(self, folder: Path, overwrite: bool, *more: Path) -> None:
        record = folder / RECORD
        if record.is_file() and not record.read_bytes().startswith(MARK.encode()):
            raise InputError(f"the run's record would replace your {record}; choose another output folder")
        results = [*series_files(folder), *defect_files(folder), folder / HISTORY, record, *more]
        claim(folder, results, overwrite, "--overwrite")
