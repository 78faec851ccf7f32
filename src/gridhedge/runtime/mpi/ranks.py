"""The ranks of a job, and the ways in which they share work, results and errors."""

import contextlib
import pickle
import sys
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import cache
from typing import Any, NoReturn, TypeVar, cast

import numpy as np
from mpi4py import MPI

from gridhedge.arrays import Floats
from gridhedge.errors import GridhedgeError
from gridhedge.runtime.mpi import hosts
from gridhedge.runtime.mpi.channel import Channel
from gridhedge.runtime.mpi.meter import Scaling

T = TypeVar("T")

_WAIT_FOR_OTHERS_SECONDS = 10  # after an error, to see whether all ranks have met it


class _Group:
    """What all `Ranks` of one communicator share."""

    def __init__(self, comm: MPI.Intracomm) -> None:
        self.hosts, self.launched = hosts.Hosts.of(comm), comm.size
        self.channel = Channel(comm, self.hosts.is_crowded)
        self.failures, self.heartbeats = comm.Dup(), comm.Dup()
        self.is_watched = False


@cache
def _group(alone: bool) -> _Group:
    return _Group(MPI.COMM_SELF if alone else MPI.COMM_WORLD)


class _Spare(BaseException):
    """Takes a rank that has no work back to `Ranks.sparing`."""


class Ranks:
    """All ranks of the job. Every method but `warn` and `abort` must be called by each of them."""

    def __init__(self, alone: bool = False) -> None:
        """With `alone`, this rank works as if there were no others."""
        self._group = _group(alone)
        self._channel, self.launched = self._group.channel, self._group.launched
        self.rank, self.is_root = self._channel.rank, self._channel.rank == 0
        self.serial_seconds = 0.0  # that rank 0 has spent in `on_root`
        self.warnings: list[str] = []

    @property
    def size(self) -> int:
        """The ranks that take part, which `limit_to` can make fewer than were `launched`."""
        return self._channel.size

    @property
    def comm(self) -> MPI.Intracomm:
        return self._channel.comm

    @property
    def host_count(self) -> int:
        return len(set(self._group.hosts.names))

    def warn(self, text: str) -> None:
        """Rank 0 prints each warning once, and keeps it for the run's summary."""
        if self.is_root and text not in self.warnings:
            self.warnings.append(text)
            print(f"warning: {text}", file=sys.stderr, flush=True)

    def sum(self, array: Floats) -> Floats:
        return self._channel.reduce(array, MPI.SUM)

    def sum_on_root(self, array: Floats) -> Floats:
        """Only rank 0's result has a meaning."""
        return self._channel.reduce(array, MPI.SUM, everywhere=False)

    def max(self, value: float) -> float:
        """NaN counts as infinite, since MPI leaves its place in the order open."""
        own = np.array([np.inf if value != value else value], float)
        return float(self._channel.reduce(own, MPI.MAX)[0])

    def gather_arrays(self, array: Floats) -> Floats:
        """Every rank's array of one shape, as [rank, ...] on every rank."""
        return self._channel.gather_arrays(array)

    def array_from_root(self, array: Floats) -> Floats:
        """Rank 0's array, on every rank. Those of the others must have its shape."""
        return self._channel.broadcast_array(array)

    def gather(self, value: T) -> list[T]:
        """Every rank's value, on every rank."""
        return self._gather(value, everywhere=True)

    def collect(self, value: T) -> list[T]:
        """Every rank's value on rank 0, and none on the others."""
        return self._gather(value, everywhere=False)

    def gather_in_order(self, own: Mapping[int, T]) -> list[T]:
        """All ranks' items in the order of their keys, on every rank."""
        return _in_order(self.gather(own))

    def collect_in_order(self, own: Mapping[int, T]) -> list[T]:
        """All ranks' items in the order of their keys on rank 0, and none on the others."""
        return _in_order(self.collect(own))

    def exchange(self, for_each: Sequence[T]) -> list[T]:
        """Send each rank its own value, and return the values that all have sent to this one."""
        return list(map(pickle.loads, self._channel.exchange(list(map(_pickled, for_each)))))

    def from_root(self, value: T | None, root: int = 0) -> T:
        """Rank 0's value, on every rank."""
        if self.size > 1 and self.rank != root:
            return pickle.loads(self._channel.broadcast(b"", root))
        if self.size > 1:
            self._channel.broadcast(_pickled(value), root)
        return cast(T, value)

    def each(self, work: Callable[[], T]) -> T:
        """Do this rank's work. If any rank meets an error for the user, all raise the first."""
        outcome = _attempt(work)
        own = self.rank if isinstance(outcome, GridhedgeError) else self.size
        first = int(self._channel.reduce(np.array([own]), MPI.MIN)[0])
        return _result(self.from_root(outcome, first) if first < self.size else outcome)

    def on_root(self, work: Callable[[], T], slow: bool = False) -> T:
        """Rank 0 does the work, and all get its result or its error.

        During `slow` work the others sleep, and leave it their cores.
        """
        started = time.monotonic()
        outcome = _attempt(work) if self.is_root else None
        self.serial_seconds += time.monotonic() - started
        if slow:
            self.wait_asleep()
        return _result(self.from_root(outcome))

    def wait_asleep(self) -> None:
        """Wait for all ranks, and leave the core to others meanwhile."""
        self._channel.barrier(asleep=True)

    def sparing(self, work: Callable[[], T]) -> T:
        """Do work in which `limit_to` may leave ranks out. Those get rank 0's result or error."""
        group, channel = self._group, self._channel
        comm, failures, outcome = channel.comm, group.failures, None
        try:
            outcome = _attempt(work)
            if channel.comm is comm:
                return _result(outcome)
            if isinstance(outcome, GridhedgeError) and not self.all_arrive():
                raise outcome
            channel.settle()
            channel.comm.Free()
            group.failures.Free()
        except _Spare:
            pass
        channel.use(comm)
        group.failures = failures
        self.wait_asleep()
        return _result(self.from_root(outcome))

    def limit_to(self, count: int, what: str) -> None:
        """Leave the rest of the work in `sparing` to the first ranks, one for each of `what`."""
        if self.size <= count:
            return
        self.warn(f"there are more ranks ({self.size}) than {what} ({count}), so some stay idle")
        self._channel.settle()
        fewer = self.comm.Split(0 if self.rank < count else MPI.UNDEFINED, self.rank)
        if self.rank >= count:
            raise _Spare
        self._channel.use(cast(MPI.Intracomm, fewer))
        self._group.failures = self.comm.Dup()

    def metered(self, comm: MPI.Intracomm) -> MPI.Intracomm:
        """Return a library's communicator of these ranks, with its waits left out of their work."""
        return self._channel.for_libraries(comm) if self.size > 1 else comm

    def restart_meter(self) -> None:
        self._channel.meter.restart()

    def scaling(self) -> Scaling:
        return self._channel.scaling()

    @contextlib.contextmanager
    def watching_hosts(self) -> Iterator[None]:
        """Abort the job if a host falls silent. This may be nested."""
        group = self._group
        if group.is_watched or self.host_count == 1:
            yield
            return
        with contextlib.ExitStack() as watch:
            seconds = self.on_root(hosts.silence_seconds)
            if seconds and self.max(not hosts.can_watch()):
                self.warn("this MPI allows no threads, so a host that falls silent is not noticed")
            elif seconds:
                watch.enter_context(hosts.watching(group.heartbeats, group.hosts, seconds))
            group.is_watched = True
            watch.callback(setattr, group, "is_watched", False)
            yield

    def all_arrive(self, seconds: float = _WAIT_FOR_OTHERS_SECONDS) -> bool:
        """Whether every rank calls this in time, whatever the others are waiting in."""
        return self._channel.wait(self._group.failures.Ibarrier(), asleep=True, seconds=seconds)

    def abort(self, code: int) -> NoReturn:
        MPI.COMM_WORLD.Abort(code)
        raise SystemExit(code)

    def _gather(self, value: T, everywhere: bool) -> list[T]:
        if self.size == 1:
            return [value]
        return list(map(pickle.loads, self._channel.gather(_pickled(value), everywhere)))


def _pickled(value: object) -> bytes:
    return pickle.dumps(value, pickle.HIGHEST_PROTOCOL)


def _in_order(parts: Sequence[Mapping[int, T]]) -> list[T]:
    items = {key: item for part in parts for key, item in part.items()}
    return [items[key] for key in sorted(items)]


def _attempt(work: Callable[[], T]) -> T | GridhedgeError:
    try:
        return work()
    except GridhedgeError as error:
        return error


def _result(outcome: Any) -> Any:
    if isinstance(outcome, GridhedgeError):
        raise outcome
    return outcome
