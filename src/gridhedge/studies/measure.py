"""Run a command in a fresh process, and measure it and all that it starts."""

import contextlib
import subprocess
import threading
import time
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import psutil

_POLL_SECONDS = 0.25


@dataclass(frozen=True)
class Measured:
    seconds: float
    peak_memory_mb: float
    exit_code: int
    killed_for: str | None  # time_limit or memory_limit


def measure(command: Sequence[str], log: Path, seconds: float, memory_mb: float) -> Measured:
    """Past either limit, the process and its descendants are killed."""
    family: set[psutil.Process] = set()
    peak, killed_for, ended = 0.0, None, []
    with log.open("w") as output:
        started = time.monotonic()
        child = subprocess.Popen(command, stdin=subprocess.DEVNULL, stdout=output, stderr=output)
        family.add(process := psutil.Process(child.pid))
        # A thread notes the moment of exit, so that the time does not depend on the polling.
        waiter = threading.Thread(target=lambda: ended.append((child.wait(), time.monotonic())))
        waiter.start()
        try:
            while waiter.is_alive() and killed_for is None:
                with contextlib.suppress(psutil.Error):
                    family.update(process.children(recursive=True))
                peak = max(peak, sum(map(_memory_mb, family)))
                if peak > memory_mb:
                    killed_for = "memory_limit"
                elif time.monotonic() - started > seconds:
                    killed_for = "time_limit"
                else:
                    waiter.join(_POLL_SECONDS)
        finally:
            for member in family:
                with contextlib.suppress(psutil.Error):
                    member.kill()
            waiter.join()
    exit_code, finished = ended[0]
    return Measured(finished - started, peak, exit_code, killed_for)


def _memory_mb(process: psutil.Process) -> float:
    try:
        return process.memory_info().rss / 2**20
    except psutil.Error:
        return 0.0
