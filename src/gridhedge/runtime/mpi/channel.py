"""MPI's collectives on arrays and bytes, metered, and with waits that give way to other work.

MPI's own waits spin. So every collective here is the non-blocking one, which is then polled.
"""

import contextlib
import math
import os
import time
from collections.abc import Iterator, Sequence
from itertools import accumulate, pairwise
from typing import Any

import numpy as np
from mpi4py import MPI

from gridhedge.runtime.mpi.meter import Meter, Scaling

_MOST_STRETCHES = 10_000  # that are kept before they are added to the critical path
_LONGEST_NAP = 0.004  # seconds
_NAP_SHARE = 0.1  # of the time that has been waited so far
_POLLS_AWAKE = 10  # between naps, since each moves a long message on by only one piece


class Channel:
    """A communicator. Each of its ranks must call every collective.

    Where ranks share cores it `is_crowded`, and a rank that waits sleeps.
    """

    def __init__(self, comm: MPI.Intracomm, is_crowded: bool = False) -> None:
        self._is_crowded, self.meter = is_crowded, Meter()
        self.use(comm)

    def use(self, comm: MPI.Intracomm) -> None:
        self.comm, self.rank, self.size = comm, comm.rank, comm.size

    def reduce(self, array: np.ndarray, operation: MPI.Op, everywhere: bool = True) -> np.ndarray:
        """Return the arrays combined. Unless `everywhere`, only rank 0's result has a meaning."""
        if self.size == 1:
            return array.copy()
        own = np.ascontiguousarray(array)
        total = np.empty_like(own)
        start = self.comm.Iallreduce if everywhere else self.comm.Ireduce
        with self.collective(own.nbytes):
            self.wait(start(own, total, operation))
        return total

    def broadcast_array(self, array: np.ndarray) -> np.ndarray:
        """Return rank 0's array. Those of the others must have its shape and type."""
        if self.size > 1:
            array = np.array(array, order="C")
            with self.collective(array.nbytes * (self.rank == 0)):
                self.wait(self.comm.Ibcast(array))
        return array

    def gather_arrays(self, array: np.ndarray) -> np.ndarray:
        """Return all ranks' arrays, which have one shape and type, as [rank, ...]."""
        if self.size == 1:
            return array[None]
        every = np.empty((self.size, *array.shape), array.dtype)
        with self.collective(array.nbytes):
            self.wait(self.comm.Iallgather(np.ascontiguousarray(array), every))
        return every

    def broadcast(self, data: bytes, root: int) -> bytes | bytearray:
        length = np.array([len(data)])
        with self.collective(len(data)):
            self.wait(self.comm.Ibcast(length, root))
            received = data if self.rank == root else bytearray(int(length[0]))
            self.wait(self.comm.Ibcast(received, root))
        return received

    def gather(self, data: bytes, everywhere: bool) -> list[memoryview]:
        """Return all ranks' data. Unless `everywhere`, only rank 0 gets any."""
        lengths = np.empty(self.size, int)
        with self.collective(len(data)):
            self.wait(self.comm.Iallgather(np.array([len(data)]), lengths))
            if not (everywhere or self.rank == 0):
                self.wait(self.comm.Igatherv(data, None))
                return []
            start = self.comm.Iallgatherv if everywhere else self.comm.Igatherv
            received = bytearray(int(lengths.sum()))
            self.wait(start(data, [received, lengths.tolist()]))
        return _pieces(received, lengths.tolist())

    def exchange(self, for_each: Sequence[bytes]) -> list[memoryview]:
        """Send each rank its own data, and return what each has sent to this one."""
        sent, lengths = np.array(list(map(len, for_each))), np.empty(self.size, int)
        with self.collective(int(sent.sum())):
            self.wait(self.comm.Ialltoall(sent, lengths))
            data, received = b"".join(for_each), bytearray(int(lengths.sum()))
            self.wait(self.comm.Ialltoallv([data, sent.tolist()], [received, lengths.tolist()]))
        return _pieces(received, lengths.tolist())

    def barrier(self, asleep: bool = False) -> None:
        if self.size > 1:
            with self.collective():
                self.wait(self.comm.Ibarrier(), asleep)

    @contextlib.contextmanager
    def collective(self, bytes_sent: int = 0) -> Iterator[None]:
        """Count what is inside as one collective, and not as work."""
        meter = self.meter
        meter.end_stretch()
        meter.collectives += 1
        meter.bytes_sent += bytes_sent
        yield
        if len(meter.stretches) >= _MOST_STRETCHES:
            self._settle()
        meter.begin_stretch()

    def wait(self, request: MPI.Request, asleep: bool = False, seconds: float = math.inf) -> bool:
        """Return whether the request has ended within so many seconds."""
        started, polls = time.monotonic(), 0
        while not request.Test():
            if (waited := time.monotonic() - started) > seconds:
                return False
            polls += 1
            if (asleep or self._is_crowded) and polls % _POLLS_AWAKE == 0:
                time.sleep(min(_NAP_SHARE * waited, _LONGEST_NAP))
            elif not self._is_crowded:
                os.sched_yield()
        return True

    def scaling(self) -> Scaling:
        """Return the totals since the meter was restarted."""
        meter = self.meter
        meter.end_stretch()
        self._settle()
        meter.begin_stretch()
        own = meter.critical_path_seconds, meter.busy_seconds, meter.collectives, meter.bytes_sent
        path, busy, collectives, sent = self.gather_arrays(np.array(own, float)).T.tolist()
        return Scaling(path[0], busy, int(collectives[0]), int(sum(sent)))

    def settle(self) -> None:
        """Bring the critical path up to date, as it must be before the communicator changes."""
        with self.collective():
            self._settle()

    def for_libraries(self, comm: MPI.Intracomm) -> MPI.Intracomm:
        """Return a communicator of the same ranks, whose sums and barriers are as those here."""
        metered = _Metered(comm)
        metered.channel = self
        return metered

    def _settle(self) -> None:
        own = np.array(self.meter.stretches)
        self.wait(self.comm.Iallreduce(own, longest := np.empty_like(own), MPI.MAX))
        self.meter.settle(float(longest.sum()))


class _Metered(MPI.Intracomm):
    """Has the two collectives that mpi-sppy's loop calls in each iteration."""

    channel: Channel

    def Allreduce(self, sendbuf: Any, recvbuf: Any, op: MPI.Op = MPI.SUM) -> None:
        own = sendbuf[0] if isinstance(sendbuf, list | tuple) else sendbuf
        with self.channel.collective(getattr(own, "nbytes", 0)):
            self.channel.wait(self.Iallreduce(sendbuf, recvbuf, op))

    def Barrier(self) -> None:
        self.channel.barrier()


def _pieces(data: bytearray, lengths: list[int]) -> list[memoryview]:
    return [memoryview(data)[start:end] for start, end in pairwise(accumulate(lengths, initial=0))]


def library() -> str:
    return " ".join(MPI.Get_library_version().splitlines()[0].split(",")[0].split()).strip("\0")
