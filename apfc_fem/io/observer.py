"""Observers, and the schedule on which a run calls them."""

import math
from collections.abc import Callable, Iterable
from typing import Any, Protocol, Self

from mpi4py import MPI
from numpy.typing import NDArray

from apfc_fem.analysis.reading import Reading
from apfc_fem.errors import InputError
from apfc_fem.mesh.loading import SAME_TIME
from apfc_fem.models.amplitude import Model
from apfc_fem.parallel import together
from apfc_fem.validation import Positive, checked


class Run(Protocol):
    """What the package's own observers see of a simulation."""

    _started: float  # on the clock; it also tells one simulation from another

    @property
    def comm(self) -> MPI.Intracomm: ...
    @property
    def time(self) -> float: ...
    @property
    def steps(self) -> int: ...
    @property
    def dt(self) -> float: ...
    @property
    def iterations(self) -> int: ...
    @property
    def cells(self) -> int: ...
    @property
    def nodes(self) -> int: ...
    @property
    def _wall(self) -> float: ...
    def energy(self) -> float: ...
    def _read(self) -> Reading: ...
    def _glance(self, eager: bool) -> Reading | None: ...
    def _ids(self) -> NDArray: ...
    @property
    def model(self) -> Model: ...


class Observer:
    """Calls ``function(simulation)`` on every rank, once for each state that it is due at.

    It is due at the start and the end of a run, and between them at each multiple of ``every``, or
    after each step if that is None.
    """

    def __init__(self, function: Callable[[Any], object], every: float | None = None) -> None:
        if not callable(function):
            raise InputError(f"must be functions of the simulation, not {function!r}", "observers")
        self._function = function
        self.every: float | None = None if every is None else checked(Positive, every, "every")
        self._seen: tuple[float, int] | None = None

    def _begin(self, run: Run, until: float) -> None:
        """A run starts. Raising an InputError here stops it before any observer has been called."""

    def _end(self) -> None:
        """The run has ended, well or badly."""

    def _show(self, run: Run) -> None:
        if self._seen != (state := (run._started, run.steps)):
            with together(run.comm):
                self._function(run)
            self._seen = state

    def _next(self, time: float) -> float:
        """The first time after ``time`` that a step must land on."""
        if self.every is None:
            return math.inf
        count = math.floor(time / self.every * (1 + SAME_TIME)) + 1
        return float(f"{count * self.every:.15g}")


class Audience:
    """The observers of one run, as a context around its loop. Collective."""

    def __init__(
        self, run: Run, observers: Iterable[Observer | Callable[[Any], object]], until: float
    ) -> None:
        if not isinstance(observers, Iterable):
            raise InputError("must be a list; put even a single observer in brackets", "observers")
        self._run, self._until = run, until
        self._observers = [each if isinstance(each, Observer) else Observer(each) for each in observers]
        self._due = [run.time] * len(self._observers)

    def __enter__(self) -> Self:
        try:
            with together(self._run.comm):
                for observer in self._observers:
                    observer._begin(self._run, self._until)
            self.notify()
        except BaseException as error:
            self.__exit__(type(error))
            raise
        return self

    def __exit__(self, failure: type[BaseException] | None, *_: object) -> None:
        try:
            for observer in self._observers if failure is None else ():
                observer._show(self._run)
        finally:
            for observer in self._observers:
                observer._end()

    def next_time(self) -> float:
        soonest = min(self._due, default=math.inf)
        return self._until if soonest * (1 + SAME_TIME) >= self._until else soonest

    def notify(self) -> None:
        time = self._run.time
        for i, observer in enumerate(self._observers):
            if observer.every is None or self._due[i] <= time * (1 + SAME_TIME):
                observer._show(self._run)
                self._due[i] = observer._next(time)
