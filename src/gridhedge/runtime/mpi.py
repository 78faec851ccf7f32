"""The one module that touches MPI."""

import sys
import time
from collections.abc import Callable, Iterable, Iterator
from functools import cache
from typing import Any, NoReturn, TypeVar, cast

import numpy as np
from mpi4py import MPI

from gridhedge.arrays import Floats
from gridhedge.errors import GridhedgeError

T = TypeVar("T")


@cache
def _failure_channel() -> MPI.Intracomm:
    return MPI.COMM_WORLD.Dup()


class Ranks:
    """All ranks of the job. Every method but `warn` and `abort` must be called by each of them."""

    def __init__(self, alone: bool = False) -> None:
        """With `alone`, this rank works as if there were no others."""
        self.comm = MPI.COMM_SELF if alone else MPI.COMM_WORLD
        self._failures = _failure_channel()
        self.rank: int = self.comm.rank
        self.size: int = self.comm.size
        self.is_root = self.rank == 0
        # What limits scaling: rank 0's time alone, and the arrays that each rank sends.
        self.serial_seconds, self.bytes_sent = 0.0, 0
        self.warnings: list[str] = []

    def warn(self, text: str) -> None:
        """Rank 0 prints each warning once, and keeps it for the run's summary."""
        if self.is_root and text not in self.warnings:
            self.warnings.append(text)
            print(f"warning: {text}", file=sys.stderr, flush=True)

    def sum(self, array: Floats) -> Floats:
        total = np.empty_like(array)
        self.bytes_sent += array.nbytes
        self.comm.Allreduce(np.ascontiguousarray(array), total)
        return total

    def max(self, value: float) -> float:
        return self.comm.allreduce(value, MPI.MAX)

    def gather(self, value: T) -> list[T]:
        """Every rank's value, on every rank."""
        return self.comm.allgather(value)

    def collect(self, value: T) -> list[T]:
        """Every rank's value on rank 0, and none on the others."""
        return self.comm.gather(value) or []

    def each(self, work: Callable[[], T]) -> T:
        """Do this rank's work. If any rank meets an error for the user, all raise the first."""
        outcome = _attempt(work)
        failed = isinstance(outcome, GridhedgeError)
        first = self.comm.allreduce(self.rank if failed else self.size, MPI.MIN)
        return _result(self.comm.bcast(outcome, first) if first < self.size else outcome)

    def on_root(self, work: Callable[[], T], slow: bool = False) -> T:
        """Rank 0 does the work, and all get its result or its error.

        MPI waits by spinning. During `slow` work the others sleep and leave it their cores.
        """
        started = time.monotonic()
        outcome = _attempt(work) if self.is_root else None
        self.serial_seconds += time.monotonic() - started
        self.bytes_sent += getattr(outcome, "nbytes", 0)
        if slow:
            self.wait_asleep()
        return _result(self.from_root(outcome))

    def wait_asleep(self) -> None:
        """Wait for all ranks, and leave the core to others meanwhile."""
        barrier = self.comm.Ibarrier()
        while not barrier.Test():
            time.sleep(0.005)

    def from_root(self, value: T | None) -> T:
        """Rank 0's value, on every rank."""
        return self.comm.bcast(value) if self.size > 1 else cast(T, value)

    def stream(self, items: Iterable[T]) -> Iterator[T]:
        """Hand every rank's items to rank 0, in order of rank and one at a time.

        Each rank must exhaust the iterator; only rank 0's yields anything.
        """
        if self.is_root:
            yield from items
            for source in range(1, self.size):
                while (item := self.comm.recv(source=source)) is not None:
                    yield item
        else:
            for item in items:
                self.comm.ssend(item, dest=0)
            self.comm.ssend(None, dest=0)

    def all_arrive(self, seconds: float) -> bool:
        """Whether every rank calls this in time, whatever the others are waiting in."""
        barrier, deadline = self._failures.Ibarrier(), time.monotonic() + seconds
        while not barrier.Test():
            if time.monotonic() > deadline:
                return False
            time.sleep(0.005)
        return True

    def abort(self, code: int) -> NoReturn:
        self.comm.Abort(code)
        raise SystemExit(code)


def library() -> str:
    return " ".join(MPI.Get_library_version().splitlines()[0].split(",")[0].split()).strip("\0")


def _attempt(work: Callable[[], T]) -> T | GridhedgeError:
    try:
        return work()
    except GridhedgeError as error:
        return error


def _result(outcome: Any) -> Any:
    if isinstance(outcome, GridhedgeError):
        raise outcome
    return outcome
