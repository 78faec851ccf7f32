"""Measure what limits a job on many ranks, in a way that does not need a core for each.

A *stretch* is the work between two collectives. With a core for each rank and a perfect network, a
stretch lasts as long as its busiest rank computes. The *critical path* is the sum of those times.
"""

from array import array
from dataclasses import dataclass

from gridhedge.runtime.machine import cpu_seconds


@dataclass(frozen=True)
class Scaling:
    """A job's totals. Times are CPU times, with all waiting for other ranks left out."""

    critical_path_seconds: float
    busy_seconds_by_rank: list[float]
    collectives: int
    bytes_sent: int  # that the ranks have handed to MPI, summed over them


class Meter:
    """One rank's counts. `stretches` are those that the critical path does not include yet."""

    def __init__(self) -> None:
        self.restart()

    def restart(self) -> None:
        self.stretches, self.critical_path_seconds = array("d"), 0.0
        self.busy_seconds, self.collectives, self.bytes_sent = 0.0, 0, 0
        self.begin_stretch()

    def begin_stretch(self) -> None:
        self._began = cpu_seconds()

    def end_stretch(self) -> None:
        self.stretches.append(seconds := cpu_seconds() - self._began)
        self.busy_seconds += seconds

    def settle(self, longest_seconds: float) -> None:
        """Add the stretches to the critical path, given the sum of their maxima over the ranks."""
        self.stretches = array("d")
        self.critical_path_seconds += longest_seconds
