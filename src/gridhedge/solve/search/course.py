"""The course of a solve, whatever its method: the incumbent, the stopping rule and checkpoints."""

import contextlib
from collections.abc import Callable, Sequence
from dataclasses import astuple, dataclass
from typing import Protocol, Self

import numpy as np

from gridhedge.runtime.mpi import Ranks
from gridhedge.runtime.progress import Progress
from gridhedge.solve.gaps import Bound
from gridhedge.solve.limits import Limits, Stopped, enforcing
from gridhedge.solve.search.incumbent import Incumbent
from gridhedge.solve.search.stopping import Callback, PauseRule, Scope, StoppingRule
from gridhedge.solve.statistics import Phase, phase
from gridhedge.solve.tree.policy import Policy

State = dict[str, np.ndarray]  # the content of a checkpoint


@dataclass(frozen=True)
class Outline:
    """What a keeper must know of a solve, beyond the user's problem."""

    method: str
    first_stage: Sequence[str]  # with any threshold of CVaR
    groups: int
    blocks: int
    has_excess: bool = False  # see `TailWorkload`
    may_overstate: bool = False  # whether the search's cost of a plan can exceed its true cost


class Keeper(Protocol):
    """Stores checkpoints. Only rank 0 asks whether one is due, and saves."""

    @property
    def is_resumable(self) -> bool:
        """Whether the user wants a method whose work a checkpoint keeps."""

    def attach(self, outline: Outline, ranks: Ranks) -> State:
        """Learn what is solved, and return what holds of a saved state. All ranks call this."""

    def is_due(self) -> bool: ...

    def save(self, state: State) -> None: ...

    def note(self, incumbent: Incumbent, history: list[Progress]) -> None:
        """Take notice of a better plan or bound."""


class Course:
    """All ranks call every method.

    `saved` is a checkpoint to go on from. If it has no bound, only its history counts here.
    """

    def __init__(
        self,
        scope: Scope,
        limits: Limits,
        callback: Callback | None = None,
        keeper: Keeper | None = None,
        saved: State | None = None,
    ) -> None:
        saved = saved or {}
        self.ranks, self.settings, self.limits = scope.ranks, scope.settings, limits
        self._keeper, self.incumbent = keeper, Incumbent(limits, scope.sign, self._tell_keeper)
        earlier = [Progress(int(row[0]), *map(float, row[1:])) for row in saved.get("history", [])]
        self.stopping = StoppingRule(scope, limits, self.incumbent, callback, earlier)
        self.resumed = saved if "bound" in saved else {}
        self._method_state: Callable[[], State] = dict
        if self.resumed:
            if "plan" in saved:
                cost, size = float(saved["cost"]), float(saved["cost_size"])
                self.incumbent.take(saved["plan"], cost, size, Policy.from_arrays(saved))
            self.incumbent.raise_bound(Bound(float(saved["bound"]), str(saved["bound_from"])))

    def run(
        self, method: Callable[[Self], None], should_pause: PauseRule | None = None
    ) -> str | None:
        """Run a method until it stops or pauses, and keep what it has found.

        Returns the status, which is None if the method has only paused.
        """
        self.stopping.restart(self.settings.stall_window)
        self.stopping.pause_by(should_pause)
        try:
            with enforcing(self.limits):
                method(self)
        except Stopped:
            with enforcing(self.limits, grace=True), contextlib.suppress(Stopped):
                self._wind_up()
            self.stopping.record()
            self.stopping.decide()
            self._checkpoint()
        return self.stopping.status

    def begin(self, stall_window: int, state: Callable[[], State]) -> None:
        """Let a method set its stall window, and add its own state to the checkpoints."""
        self.stopping.restart(stall_window)
        self._method_state = state

    def end_iteration(
        self, is_stuck: bool = False, own: tuple[float, float] | None = None, **residuals: float
    ) -> bool:
        """Record the iteration, save a checkpoint if one is due, and return whether to stop.

        A method may also be told to stop for a while. That is judged by its `own` bound and cost,
        where these are not the search's.
        """
        self.stopping.record(**residuals)
        stop = self.stopping.decide(is_stuck)
        self._checkpoint()
        return stop or self.stopping.pauses(
            *own or (self.incumbent.bound.value, self.incumbent.cost)
        )

    def _wind_up(self) -> None:
        """Make the most of the grace that follows a limit."""

    def _state(self) -> State:
        best = self.incumbent
        state = self._method_state() | {
            "cost": np.array(best.cost),
            "cost_size": np.array(best.cost_size),
            "bound": np.array(best.bound.value),
            "bound_from": np.array(best.bound.origin),
            "history": np.array([astuple(row) for row in self.stopping.history]),
        }
        if best.plan is not None:
            state["plan"] = best.plan
        return state | (best.policy.arrays() if best.policy else {})

    def _tell_keeper(self) -> None:
        if self._keeper is not None:
            self._keeper.note(self.incumbent, self.stopping.history)

    @phase(Phase.checkpoints)
    def _checkpoint(self) -> None:
        keeper = self._keeper
        if keeper is not None and (self.stopping.status or self.ranks.on_root(keeper.is_due)):
            state = self._state()
            self.ranks.on_root(lambda: keeper.save(state))
