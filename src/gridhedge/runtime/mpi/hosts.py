"""Find where the ranks run, and end the job if a host falls silent.

MPI waits for ever on a host that has lost its power or its link. So the last rank of each host
sends the other hosts heartbeats, from a thread, whatever its main thread is busy with.
"""

import contextlib
import os
import sys
import threading
import time
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NoReturn

from mpi4py import MPI

from gridhedge.errors import InputError
from gridhedge.runtime.machine import boot_id, own_cores

SILENCE_VARIABLE, _USUAL_SILENCE_SECONDS = "GRIDHEDGE_SILENCE_SECONDS", 60
_LOST_HOST = 75  # the exit code; EX_TEMPFAIL, since another try may succeed
_BEATS = 12  # in the time of silence that ends the job
_BEAT, _FAREWELL = 1, 2  # tags
_LOOK_SECONDS, _LOOK_SECONDS_AT_END = 0.1, 0.002
_ABORT_SECONDS = 3.0


@dataclass(frozen=True)
class Hosts:
    names: list[str]  # of each rank's host
    is_crowded: bool  # whether some machine has more ranks than cores for them

    @staticmethod
    def of(comm: MPI.Intracomm) -> "Hosts":
        """Containers on one machine are several hosts, which share its cores."""
        name = MPI.Get_processor_name()
        places = comm.allgather((name, boot_id() or name, own_cores()))
        cores_by_machine = defaultdict(list)
        for _, machine, cores in places:
            cores_by_machine[machine].append(cores)
        is_crowded = any(len(own) > len(set().union(*own)) for own in cores_by_machine.values())
        return Hosts([name for name, _, _ in places], is_crowded)

    @property
    def sentinels(self) -> list[int]:
        """Each host's last rank. Rank 0 is the likeliest to keep Python's lock for long."""
        return sorted({name: rank for rank, name in enumerate(self.names)}.values())


def silence_seconds() -> float:
    """Return how long a host may be silent. Zero stands for any time."""
    text = os.environ.get(SILENCE_VARIABLE, "").strip() or str(_USUAL_SILENCE_SECONDS)
    if not text.isdecimal():
        raise InputError(
            f"{SILENCE_VARIABLE} is {text!r}; give whole seconds, or 0 to wait for any time"
        )
    return float(text)


def can_watch() -> bool:
    return MPI.Query_thread() == MPI.THREAD_MULTIPLE


@contextlib.contextmanager
def watching(comm: MPI.Intracomm, hosts: Hosts, seconds: float) -> Iterator[None]:
    """Abort the job if a host is silent for so long. All ranks enter and leave this together."""
    if comm.rank not in hosts.sentinels:
        yield
        return
    heart = _Heart(comm, hosts, seconds)
    # A call to MPI may block on a dead link, so the thread that judges makes none.
    beating, judging = (threading.Thread(target=f, daemon=True) for f in (heart.beat, heart.judge))
    beating.start()
    judging.start()
    try:
        yield
    finally:
        heart.is_leaving.set()
        beating.join()
        heart.has_left.set()


class _Heart:
    def __init__(self, comm: MPI.Intracomm, hosts: Hosts, seconds: float) -> None:
        self._comm, self._rank, self._names, self._seconds = comm, comm.rank, hosts.names, seconds
        self._others = [rank for rank in hosts.sentinels if rank != comm.rank]
        self._missed = dict.fromkeys(self._others, 0)  # beats, of each that has not said farewell
        self._counting = threading.Lock()
        self.is_leaving, self.has_left = threading.Event(), threading.Event()

    def beat(self) -> None:
        """Send heartbeats and then a farewell, and listen until all others have sent theirs."""
        sending, due = list[MPI.Request](), 0.0
        while not self.is_leaving.wait(_LOOK_SECONDS):
            if time.monotonic() >= due:
                sending = [each for each in sending if not each.Test()] + self._send(_BEAT)
                due = time.monotonic() + self._seconds / _BEATS
            self._listen()
        sending += self._send(_FAREWELL)
        while self._missed or not MPI.Request.Testall(sending):
            time.sleep(_LOOK_SECONDS_AT_END)
            self._listen()

    def judge(self) -> None:
        """Count beats and not seconds, so that a job that is suspended as a whole goes on."""
        while not self.has_left.wait(self._seconds / _BEATS):
            for rank, missed in self._missed.copy().items():
                if missed >= _BEATS:
                    self._end_job(rank)
                with self._counting:
                    if rank in self._missed:
                        self._missed[rank] += 1

    def _send(self, tag: int) -> list[MPI.Request]:
        return [self._comm.Isend(b"", rank, tag) for rank in self._others]

    def _listen(self) -> None:
        status = MPI.Status()
        while message := self._comm.Improbe(status=status):
            message.Recv(bytearray())
            with self._counting:
                self._missed[status.source] = 0
                if status.tag == _FAREWELL:
                    del self._missed[status.source]

    def _end_job(self, silent: int) -> NoReturn:
        # slurm/solve.sbatch looks for these words.
        with contextlib.suppress(OSError):  # the launcher may be gone
            print(
                f"error: host {self._names[self._rank]} has heard nothing from host "
                f"{self._names[silent]} for {self._seconds:g} s, so the job ends. A solve goes on "
                f"with --resume; {SILENCE_VARIABLE} sets that time",
                file=sys.stderr,
                flush=True,
            )
        threading.Timer(_ABORT_SECONDS, os._exit, [_LOST_HOST]).start()
        MPI.COMM_WORLD.Abort(_LOST_HOST)
        os._exit(_LOST_HOST)
