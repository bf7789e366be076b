"""What all observers that write into a folder share: its lock, and what becomes of earlier files."""

from abc import ABC, abstractmethod
from contextlib import ExitStack
from os import PathLike
from pathlib import Path

from apfc_fem.errors import InputError
from apfc_fem.io.files import claim, remove
from apfc_fem.io.lock import locked
from apfc_fem.io.observer import Observer, Run
from apfc_fem.parallel import together


class Writer(Observer, ABC):
    """Later runs of one simulation append. So does one that was resumed from the same folder."""

    def __init__(self, folder: str | PathLike[str], every: float | None, overwrite: bool) -> None:
        super().__init__(self._write_if_ours, every)
        self._folder, self._overwrite = Path(folder).absolute(), overwrite
        self._owner: float | None = None
        self._resumes, self._held = False, ExitStack()

    @abstractmethod
    def _files(self) -> list[Path]:
        """Those that it would replace, with any that names the others first."""

    @abstractmethod
    def _write(self, run: Run) -> None:
        """Collective."""

    @abstractmethod
    def _rewind(self, run: Run) -> bool:
        """On rank 0, drop what comes after the present state. Returns whether that has been written."""

    def _check_earlier(self, run: Run) -> None:
        """On rank 0, refuse files that can't be gone on with."""

    def _begin(self, run: Run, until: float) -> None:
        if self._owner not in (None, run._started):
            raise InputError(f"the output in {self._folder} belongs to another simulation", "observers")
        if self.every is not None and until < float("inf"):
            run._limits._check_frames(until - run.time, self.every, "every")
        self._resumes = self._owner is None and run._resumed_from(self._folder)
        if run.comm.rank == 0:
            self._lock = self._held.enter_context(locked(self._folder))
            if self._resumes:
                self._check_earlier(run)
            elif self._owner is None:
                claim(self._folder, self._files(), self._overwrite)

    def _open(self, run: Run) -> float:
        written = False
        with together(run.comm):
            if run.comm.rank == 0 and self._resumes:
                written = self._rewind(run)
            elif run.comm.rank == 0 and self._owner is None:
                remove(self._files())
        self._owner = run._started
        if run.comm.bcast(written):
            self._seen = run._started, run.steps
        # A checkpoint may lie between two output times, and adds none.
        return self._next(run.time) if self._resumes else run.time

    def _write_if_ours(self, run: Run) -> None:
        with together(run.comm):
            if run.comm.rank == 0:
                self._lock.confirm()
        self._write(run)

    def _end(self) -> None:
        self._held.close()
