"""The record of a search's iterations, and the rule by which it stops."""

from collections.abc import Callable
from typing import Protocol

import numpy as np

from gridhedge.arrays import Floats
from gridhedge.runtime.mpi import Ranks
from gridhedge.runtime.progress import Progress
from gridhedge.solve.gaps import relative_gap
from gridhedge.solve.limits import Limits
from gridhedge.solve.search.incumbent import Incumbent
from gridhedge.solve.settings import Settings

# Rank 0 calls this after each iteration, with the best plan. If it returns True, the solve stops.
Callback = Callable[[Progress, Floats | None], bool | None]
# All ranks call this with each iteration's bound and cost. If it returns True, the method pauses.
PauseRule = Callable[[float, float], bool]


class Scope(Protocol):
    """What a method works on. `Workload` defines these."""

    @property
    def ranks(self) -> Ranks: ...

    @property
    def settings(self) -> Settings: ...

    @property
    def sign(self) -> float: ...

    @property
    def first(self) -> int: ...

    @property
    def passes(self) -> float: ...


class StoppingRule:
    """Records iterations, and sets `status` once the search must stop. All ranks call its methods.

    `history` continues the `earlier` rows of a checkpoint, which no limit counts.
    """

    def __init__(
        self,
        scope: Scope,
        limits: Limits,
        incumbent: Incumbent,
        callback: Callback | None,
        earlier: list[Progress],
    ) -> None:
        self._scope, self._limits, self._incumbent = scope, limits, incumbent
        self._callback, self._is_asked_to_stop = callback, False
        self.history, self.iterations = list(earlier), 0
        self._seconds_before = earlier[-1].seconds if earlier else 0.0
        self._passes_before = np.nan_to_num(earlier[-1].passes) if earlier else 0.0
        self._should_pause: PauseRule | None = None
        self.restart(scope.settings.stall_window)

    def restart(self, stall_window: int) -> None:
        """Begin another method's iterations, which are not judged by the progress of the last."""
        self.status: str | None = None
        self._window, self._gaps = stall_window, list[float]()

    def pause_by(self, should_pause: PauseRule | None) -> None:
        self._should_pause = should_pause

    def pauses(self, bound: float = -np.inf, cost: float = np.inf) -> bool:
        """Return whether the method, which has come so far, should let another go on."""
        return self._should_pause is not None and self._should_pause(bound, cost)

    def record(self, **residuals: float) -> None:
        """Add a row to the history. `residuals` are further fields of `Progress`."""
        scope, best = self._scope, self._incumbent
        lower, upper = sorted(scope.sign * value for value in (best.bound.value, best.cost))
        seconds = self._seconds_before + self._limits.elapsed
        passes, gap = (
            self._passes_before + scope.passes,
            relative_gap(best.bound.value, best.cost),
        )
        row = Progress(len(self.history), seconds, lower, upper, gap, passes, **residuals)
        self.history.append(row)
        self._gaps.append(best.gap)
        self.iterations += 1
        if self._callback is not None and scope.ranks.is_root:
            self._is_asked_to_stop |= bool(self._callback(row, best.plan))

    def decide(self, is_stuck: bool = False) -> bool:
        """Set the status, and return whether to stop. A method that `is_stuck` can do no more."""
        own = "interrupted" if self._is_asked_to_stop else self._limits.reached()
        limit = next(filter(None, self._scope.ranks.gather(own)), None)
        if self._incumbent.has_converged:
            self.status = "converged"
        elif limit:
            self.status = limit
        elif self.iterations > self._limits.iterations and not is_stuck:
            self.status = "iteration_limit"
        elif is_stuck or self._has_stalled():
            self.status = "stalled"
        return self.status is not None

    def _has_stalled(self) -> bool:
        gaps, window, best = self._gaps, self._window, self._incumbent
        if best.plan is not None and not best.has_bound:
            # The cuts need longer to enclose a plan of many variables.
            return len(gaps) > window + 2 * self._scope.first
        left = 1 - self._scope.settings.stall_progress
        return len(gaps) > window and not gaps[-1] < left * gaps[-window]


def stall_advice(method: str) -> str:
    other = "lshaped" if method == "ef" else "ef"
    return (
        f"the gap has stopped closing under --method {method}; "
        f"try --method {other}, or allow a wider --gap or --abs-gap"
    )
