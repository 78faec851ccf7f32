"""One line of a solve's progress."""

import contextlib
import logging
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass

PROGRESS_MARK = "gridhedge-progress "  # starts a line by which a rank reports to its parent
LOG = logging.getLogger("gridhedge")  # takes notes on work that gives no `Progress`, at level INFO


@dataclass(frozen=True)
class Progress:
    """The optimum lies between the bounds. One is proven; the other is the best plan's objective.

    A bound that is not known yet is infinite, and so is the gap then.
    """

    iteration: int
    seconds: float
    lower_bound: float
    upper_bound: float
    gap: float
    passes: float = math.nan  # scenario solves so far, over the number of scenarios
    # Of progressive hedging alone, in the user's units:
    primal_residual: float = math.nan  # the root of the expected squared distance from the average
    dual_residual: float = math.nan  # the length of rho x the average's move
    rho: float = math.nan  # the median
    lagrangian_bound: float = math.nan  # of this iteration's weights, if it was computed


OF_HEDGING = ("primal_residual", "dual_residual", "rho", "lagrangian_bound")
Report = Callable[[Progress], None]


def ignore(progress: Progress) -> None:
    pass


@contextlib.contextmanager
def showing_notes(show: Callable[[str], None]) -> Iterator[None]:
    """Pass the log's notes to `show` during this block."""

    class Shown(logging.Handler):
        def emit(self, record: logging.LogRecord) -> None:
            show(record.getMessage())

    level = LOG.level
    LOG.setLevel(logging.INFO)
    LOG.addHandler(handler := Shown())
    try:
        yield
    finally:
        LOG.removeHandler(handler)
        LOG.setLevel(level)
