"""Keeping the ranks in step: shared failures, one voice, and the exchange of arrays."""

import os
import sys
import time
import traceback
import warnings
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from itertools import chain
from typing import NoReturn

import numpy as np
from mpi4py import MPI
from numpy.typing import NDArray

from apfc_fem.core.errors import InputError, ResultWarning, RunError
from apfc_fem.core.launcher import serial_on_purpose

# The ranks that share a run, unless it is given a communicator.
WORLD = MPI.COMM_SELF if serial_on_purpose() else MPI.COMM_WORLD

# Seconds for which a failed rank waits for the others. After that they are taken to be stuck
# in a collective call that the failed rank will never join, and the job is aborted.
PATIENCE = 10.0

_SIDE_CHANNEL = MPI.Comm.Create_keyval(delete_fn=lambda comm, key, channel: channel.Free())


def _side_channel(comm: MPI.Intracomm) -> MPI.Intracomm:
    """A copy of ``comm`` on which news of a failure can't be mistaken for other traffic."""
    channel = comm.Get_attr(_SIDE_CHANNEL)
    if not isinstance(channel, MPI.Intracomm):
        channel = comm.Dup()
        comm.Set_attr(_SIDE_CHANNEL, channel)
    return channel


@contextmanager
def together(comm: MPI.Intracomm) -> Iterator[None]:
    """If the block raises on any rank, raise on all of them. Collective, and may be nested."""
    if comm.size == 1:
        yield
        return
    channel = _side_channel(comm)
    failure: BaseException | None = None
    try:
        yield
    except (Exception, SystemExit) as error:  # a rank that left would wait in MPI_Finalize for ever
        if getattr(error, "_on_every_rank", False):
            raise
        failure = error
    first = np.array([comm.size if failure is None else comm.rank])
    request = channel.Iallreduce(MPI.IN_PLACE, first, MPI.MIN)
    if failure is not None:
        _wait_or_abort(comm, request, failure)
    request.Wait()
    if first[0] == comm.size:
        return
    news = channel.bcast(_portable(failure, comm.rank) if failure else None, root=int(first[0]))
    shared = failure or news
    shared._on_every_rank = True  # type: ignore[union-attr]
    raise shared


def _wait_or_abort(comm: MPI.Intracomm, request: MPI.Request, failure: BaseException) -> None:
    # Later ranks wait a little longer, so that the first one to fail is the only one to speak.
    deadline = time.monotonic() + PATIENCE + min(comm.rank, 2)
    while not request.Test():
        if time.monotonic() > deadline:
            print(f"Rank {comm.rank} failed, and the others can't be told:", file=sys.stderr)
            if isinstance(failure, InputError | RunError):
                print(f"error: {failure}", file=sys.stderr)
            else:
                traceback.print_exception(failure)
            abort(comm)
        time.sleep(0.001)


def abort(comm: MPI.Intracomm) -> NoReturn:
    """End the whole job with status 1."""
    sys.stderr.flush()
    time.sleep(0.2)  # lets the launcher pass messages on before it kills the job
    comm.Abort(1)
    os._exit(1)  # MPICH's Abort only asks the launcher, and may return first


def _portable(error: BaseException, rank: int) -> BaseException:
    """An error that tells the same story and can certainly be pickled."""
    if type(error) in (InputError, RunError):
        return type(error)(*error.args)
    if isinstance(error, SystemExit):
        return SystemExit(error.code if isinstance(error.code, int | None) else 1)
    return RunError(f"rank {rank} failed with {type(error).__name__}: {error}")


@contextmanager
def root_first(comm: MPI.Intracomm) -> Iterator[None]:
    """Run the block on rank 0 and then on the others, which find a cache filled. Collective."""
    with together(comm):
        if comm.rank > 0:
            comm.barrier()
        try:
            yield
        finally:
            if comm.rank == 0:
                comm.barrier()


def warn(comm: MPI.Intracomm, message: str) -> None:
    """Warn once, and not once per rank."""
    if comm.rank == 0:
        warnings.warn(message, ResultWarning, stacklevel=2)


def largest(comm: MPI.Intracomm, values: NDArray) -> float:
    """The largest absolute value on any rank, and infinity if any is NaN. Collective."""
    local = float(np.maximum(values.max(initial=0.0), -values.min(initial=0.0)))
    return comm.allreduce(np.inf if np.isnan(local) else local, MPI.MAX)


def norm(comm: MPI.Intracomm, values: NDArray) -> float:
    """The 2-norm of the values on all ranks. Collective."""
    return float(np.sqrt(comm.allreduce(float(np.vdot(values, values)))))


def exchange(comm: MPI.Intracomm, parcels: Sequence[NDArray]) -> list[NDArray]:
    """Send the rows ``parcels[r]`` to rank r, and return those that each rank sent here. Collective."""
    row = parcels[0].shape[1:]
    sent = np.array([len(parcel) for parcel in parcels])
    received = np.empty_like(sent)
    comm.Alltoall(sent, received)
    width = int(np.prod(row))
    inbox = np.empty((received.sum(), *row), parcels[0].dtype)
    comm.Alltoallv([np.ascontiguousarray(np.concatenate(parcels)), sent * width], [inbox, received * width])
    return np.split(inbox, np.cumsum(received)[:-1])


@contextmanager
def funnel[T](comm: MPI.Intracomm, items: Iterable[T]) -> Iterator[Iterator[T]]:
    """Gives rank 0 the items of all ranks, one at a time, and the others nothing. Collective."""
    channel = comm.Dup()
    senders = range(1, comm.size) if comm.rank == 0 else ()
    arriving = (item for rank in senders for (item,) in iter(partial(channel.recv, source=rank), ()))
    try:
        if comm.rank > 0:
            for item in items:
                channel.ssend((item,), 0)
        yield chain(items, arriving) if comm.rank == 0 else arriving
    finally:  # whatever has failed, nobody is left waiting
        if comm.rank > 0:
            channel.ssend((), 0)
        for _ in arriving:
            pass
        channel.Free()


def bounding_boxes(comm: MPI.Intracomm, points: NDArray) -> list[tuple[NDArray, NDArray]]:
    """The lower and upper corner around each rank's points; inside out where it has none. Collective."""
    axes = np.ascontiguousarray(points.T)  # NumPy is ten times as fast along rows
    return comm.allgather((axes.min(axis=1, initial=np.inf), axes.max(axis=1, initial=-np.inf)))
