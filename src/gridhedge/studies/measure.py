"""Run a command in a fresh process, and measure it and all that it starts on this host."""

import contextlib
import signal
import subprocess
import threading
import time
import uuid
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path

import psutil

from gridhedge.runtime.launch import environment_for_ranks
from gridhedge.runtime.machine import children_cpu_seconds

_POLL_SECONDS = 0.25
_MARK = "GRIDHEDGE_MEASURED"
_SECONDS_TO_END = 10  # for a launcher to end its ranks on other hosts


@dataclass(frozen=True)
class Measured:
    seconds: float
    peak_memory_mb: float  # of the processes on this host
    exit_code: int  # that of SIGKILL, if it passed a limit
    killed_for: str | None  # time_limit or memory_limit
    local_ranks: int = 0  # how many of a launcher's ranks were seen on this host
    cpu_seconds: float = 0.0  # of the processes on this host
    other_load: float = 0.0  # the mean number of cores that other processes kept busy


def measure(
    command: Sequence[str], log: Path, seconds: float, memory_mb: float, is_launcher: bool = True
) -> Measured:
    """Run the command until it ends or passes a limit. None of its processes outlives this call."""
    peak, killed_for, ended = 0.0, None, []
    with log.open("w") as output:
        family = _Family(command)
        children_before, machine_before = children_cpu_seconds(), _of_machine()
        own_before = time.process_time()
        started = time.monotonic()
        child = subprocess.Popen(
            command, stdin=subprocess.DEVNULL, stdout=output, stderr=output, env=family.environment
        )
        process = psutil.Process(child.pid)
        # A thread notes the moment of exit, so that the time does not depend on the polling.
        waiter = threading.Thread(target=lambda: ended.append((child.wait(), time.monotonic())))
        waiter.start()
        try:
            while waiter.is_alive() and killed_for is None:
                family.update(process)
                peak = max(peak, sum(map(_memory_mb, family.members)))
                if peak > memory_mb:
                    killed_for = "memory_limit"
                elif time.monotonic() - started > seconds:
                    killed_for = "time_limit"
                else:
                    waiter.join(_POLL_SECONDS)
        finally:
            stopped = time.monotonic()
            family.end(process, is_launcher)
            waiter.join()
    exit_code, finished = (-signal.SIGKILL.value, stopped) if killed_for else ended[0]
    # The system's sum is exact, but lacks the ranks that a daemon started or that were killed.
    cpu = max(children_cpu_seconds() - children_before, sum(family.cpu_seconds.values()))
    others = max(_of_machine() - machine_before - cpu - (time.process_time() - own_before), 0)
    load = others / (time.monotonic() - started)
    return Measured(finished - started, peak, exit_code, killed_for, len(family.ranks), cpu, load)


def _of_machine() -> float:
    used = psutil.cpu_times()
    return used.user + used.nice + used.system


class _Family:
    """A command's processes on this host.

    Under srun and the like a daemon starts the ranks, so they do not descend from the command.
    They are known by a mark in their environment, which launchers pass on.
    """

    def __init__(self, command: Sequence[str]) -> None:
        self._command, self._mark = list(command), uuid.uuid4().hex
        self._older = set(psutil.process_iter())
        self.environment = environment_for_ranks() | {_MARK: self._mark}
        self.members: set[psutil.Process] = set()
        self.ranks: set[psutil.Process] = set()
        self.cpu_seconds: dict[psutil.Process, float] = {}  # as each was last seen

    def update(self, first: psutil.Process) -> None:
        self.members.add(first)
        with contextlib.suppress(psutil.Error):
            self.members.update(first.children(recursive=True))
        for process in set(psutil.process_iter()) - self._older - self.ranks:
            with contextlib.suppress(psutil.Error):
                if process in self.members or process.environ().get(_MARK) == self._mark:
                    self.members.add(process)
                    if self._is_rank(process.cmdline()):
                        self.ranks.add(process)
        for process in self.members:
            with contextlib.suppress(psutil.Error):
                self.cpu_seconds[process] = sum(process.cpu_times()[:2])

    def end(self, first: psutil.Process, is_launcher: bool) -> None:
        """End them all. A launcher is asked first, since only it can reach other hosts."""
        if is_launcher:
            _send(signal.SIGTERM, [first])
            _send(signal.SIGKILL, self.ranks)
            _wait_while(lambda: _is_alive(first))
        self.update(first)
        _send(signal.SIGKILL, self.members)
        _wait_while(lambda: any(map(_is_alive, self.members)))

    def _is_rank(self, words: list[str]) -> bool:
        """Return whether they are the end of the command, which a launcher runs."""
        arguments = words[1:]  # the program's own name may have been resolved
        is_shorter = 0 < len(arguments) < len(self._command) - 1
        return is_shorter and arguments == self._command[-len(arguments) :]


def _send(number: int, processes: Iterable[psutil.Process]) -> None:
    for process in processes:
        with contextlib.suppress(psutil.Error):
            process.send_signal(number)


def _wait_while(condition: Callable[[], bool]) -> None:
    deadline = time.monotonic() + _SECONDS_TO_END
    while condition() and time.monotonic() < deadline:
        time.sleep(0.02)


def _is_alive(process: psutil.Process) -> bool:
    try:
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    except psutil.Error:
        return False


def _memory_mb(process: psutil.Process) -> float:
    """Return its resident memory, which is 0 once it has ended."""
    try:
        return process.memory_info().rss / 2**20 if process.is_running() else 0.0
    except psutil.Error:
        return 0.0
