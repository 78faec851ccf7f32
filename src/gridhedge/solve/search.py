"""What all methods share: the best plan, the proven bound, and when to stop."""

import time
from collections.abc import Callable, Sequence
from dataclasses import astuple, dataclass, field
from functools import partial
from typing import Protocol

import numpy as np

from gridhedge.arrays import Floats
from gridhedge.errors import SolveError
from gridhedge.progress import Progress, Report, ignore
from gridhedge.signals import stop_requested
from gridhedge.solve.assemble import extensive_form
from gridhedge.solve.highs import Status
from gridhedge.solve.master import Master
from gridhedge.solve.steps import Metric, nearest
from gridhedge.solve.workload import Costing, Tally, Workload

GROUPS = 20  # more groups of scenarios give tighter cuts and a slower master
SMALLEST_GAP = 1e-9
# In the workload's units, where a typical cost coefficient is ten.
_NEGLIGIBLE_COST = 1e-2
_PATIENCE = 40  # iterations in which the gap must shrink by a hundredth
_MOST_REPAIRS = 200  # passes spent on finding the first plan that is feasible everywhere


@dataclass(frozen=True)
class Limits:
    gap: float = 1e-3
    seconds: float = np.inf
    iterations: float = np.inf
    started: float = field(default_factory=time.monotonic)

    @property
    def elapsed(self) -> float:
        return time.monotonic() - self.started

    def reached(self) -> str | None:
        """The status to stop with, if this rank has had a signal or time is up."""
        if stop_requested():
            return "interrupted"
        return "time_limit" if self.elapsed >= self.seconds else None


State = dict[str, np.ndarray]


class Keeper(Protocol):
    """Stores checkpoints, on rank 0."""

    def is_due(self) -> bool: ...

    def save(self, state: State) -> None: ...


def relative_gap(bound: float, cost: float) -> float:
    if not np.isfinite(cost - bound):
        return np.inf
    return max(cost - bound, 0.0) / max(abs(cost), _NEGLIGIBLE_COST)


class Search:
    """Every rank holds the same plan and bounds. Only rank 0 uses the master."""

    def __init__(
        self,
        workload: Workload,
        limits: Limits,
        report: Report = ignore,
        sample: Sequence[int] | None = None,
        groups: int = GROUPS,
        keeper: Keeper | None = None,
    ) -> None:
        self.workload, self.ranks, self.limits = workload, workload.ranks, limits
        self._report, self._sample, self._keeper = report, sample, keeper
        self.groups = min(groups, workload.count)
        stage = workload.stage
        self.master = Master(stage, self.groups * workload.blocks, workload.idle, limits.gap)
        self.metric = Metric.measure(stage, np.zeros(workload.first), np.zeros(workload.first))
        self.plan: Floats | None = None
        self.cost, self.bound = np.inf, -np.inf
        self.status: str | None = None
        self.history: list[Progress] = []
        # The most that a step aims to save, as a share of the cost.
        self.reach = 0.02
        self._drop = np.inf
        self._blamed: dict[int, None] = {}  # a scenario from each pass that was infeasible
        self.resumed: State = {}
        self._earlier: list[Progress] = []

    @property
    def gap(self) -> float:
        return relative_gap(self.bound, self.cost)

    def checkpoint(self, own_state: Callable[[], State] = dict) -> None:
        """Call after each iteration. `own_state` is the method's, and is called on all ranks."""
        keeper = self._keeper
        if keeper is None or not (self.status or self.ranks.on_root(keeper.is_due)):
            return
        state = own_state() | {
            "scalars": np.array([self.cost, self.bound, self.reach]),
            "metric": np.array([self.metric.size, self.metric.price]),
            "history": np.array([astuple(progress) for progress in self.history]),
            "cuts": self.master.cuts,
            "term_of": self.master.term_of,
        }
        if self.plan is not None:
            state["plan"] = self.plan
        self.ranks.on_root(lambda: keeper.save(state))

    def resume(self, state: State) -> None:
        """Groups of scenarios do not depend on the ranks, so the cuts hold on any number."""
        self.resumed, self.plan = state, state.get("plan")
        self.cost, self.bound, self.reach = state["scalars"].tolist()
        self.metric = Metric(*state["metric"])
        self._earlier = [Progress(int(row[0]), *row[1:]) for row in state["history"].tolist()]
        self.history = list(self._earlier)
        if self.ranks.is_root:
            self.master.extend(state["cuts"], state["term_of"])

    def try_plan(self, plan: Floats, also: Tally | None = None) -> Costing | None:
        """Cost a plan from `settled` or `promising`, and learn from it. None if cut short."""
        costing = self.workload.cost(
            plan,
            self.groups,
            self._sample,
            also,
            give_up=lambda: self.plan is not None and self.limits.reached() is not None,
        )
        if costing is None:
            return None
        if self.ranks.is_root:
            self.master.add(costing.tables, plan)
            self.master.forbid(costing.forbidden)
        self._blamed |= dict.fromkeys([k for k in costing.infeasible if k not in self._blamed][:1])
        if self.plan is None:
            slopes = np.abs(costing.tables[:, :, 1:]).sum(axis=(0, 1))
            self.metric = Metric.measure(self.workload.stage, plan, slopes)
        elif np.isfinite(self._drop):
            saved = self.cost - costing.cost
            factor = 2 if saved > self._drop / 2 else 1
            self.reach = min(factor * self._drop / self._size, 0.5)
        if costing.cost < self.cost:
            self.plan, self.cost = plan, costing.cost
        self._drop = np.inf
        return costing

    def try_nearby(self, centre: Floats, also: Tally | None = None) -> list[Costing]:
        """Cost the allowed plan nearest to `centre`, and go on while that proves infeasible."""
        costings, suited = [], 0
        for _ in range(_MOST_REPAIRS):
            if also is not None:
                also.tables.clear()
            if (costing := self.try_plan(self.settled(centre), also)) is None:
                break
            costings.append(costing)
            if len(costing.forbidden):
                continue
            # Integers can make a plan infeasible without a cut that shows it.
            if self.plan is not None or len(self._blamed) == suited:
                break
            suited = len(self._blamed)
            centre = self.ranks.on_root(partial(self._suiting_the_blamed, centre))
        return costings

    def _suiting_the_blamed(self, centre: Floats) -> Floats:
        together = extensive_form(self.workload, self.master.allowed, only=list(self._blamed))
        return nearest(together.program, centre, self.metric)[1]

    def settled(self, plan: Floats) -> Floats:
        """The nearest plan that is not known to be infeasible."""
        return self._allowed(lambda: plan)

    def promising(self, centre: Floats) -> Floats:
        """The plan nearest to `centre` that could be worth costing (a level step).

        Either it costs clearly less than the best plan, or its cuts raise the bound.
        """
        if self.plan is None:
            return self.settled(centre)
        aim = max(self.reach, 0.8 * self.limits.gap) * self._size
        self._drop = drop = min(aim, 0.5 * (self.cost - self.bound))
        return self._allowed(lambda: self.master.below(self.cost - drop, centre, self.metric, drop))

    def end_iteration(self, other_bound: float = -np.inf) -> bool:
        """Raise the bound, record the iteration, and say whether to stop."""
        bound = max(self.bound, self.ranks.on_root(self.master.bound), other_bound)
        limit = next(filter(None, self.ranks.gather(self.limits.reached())), None)
        if bound > self.cost + 1e-6 * self._size:
            raise SolveError(
                f"the bound {bound * self.workload.unit:.10g} has passed the cost of a plan, "
                f"{self.cost * self.workload.unit:.10g}, so a solver's answer is wrong; "
                "look for coefficients of very different sizes"
            )
        self.bound = min(bound, self.cost)
        lower, upper = sorted(value * self.workload.unit for value in (self.bound, self.cost))
        seconds = self.limits.elapsed + (self._earlier[-1].seconds if self._earlier else 0)
        self.history.append(Progress(len(self.history), seconds, lower, upper, self.gap))
        self._report(self.history[-1])
        self.status = self._verdict(limit)
        return self.status is not None

    def _verdict(self, limit: str | None) -> str | None:
        if self.gap <= max(self.limits.gap, SMALLEST_GAP):
            return "converged"
        if limit:
            return limit
        done = len(self.history) - len(self._earlier)
        if done > self.limits.iterations:
            return "iteration_limit"
        if done <= _PATIENCE:
            return None
        if self.plan is None or self.bound > -np.inf:
            return None if self.gap < 0.99 * self.history[-_PATIENCE].gap else "stalled"
        # No bound yet: either the problem is unbounded, or its cuts need longer to close in.
        if done == _PATIENCE + 1 and self._sample is None:
            self.workload.name_the_faulty(Status.UNBOUNDED)
        return "stalled" if done > _PATIENCE + 2 * self.workload.first else None

    @property
    def _size(self) -> float:
        """The size of the cost, even where its parts cancel."""
        return max(abs(self.cost), 1e-3 * self.metric.typical_spend, _NEGLIGIBLE_COST)

    def _allowed(self, choose: Callable[[], Floats]) -> Floats:
        plan = self.ranks.on_root(lambda: self.master.settle(choose(), self.metric))
        if plan is not None:
            return plan
        if self.plan is not None:
            return self.plan
        self.workload.name_the_faulty(Status.INFEASIBLE)
        names = [self.workload.problem.names[index] for index in list(self._blamed)[:5]]
        blamed = f" (see {', '.join(names)})" if names else ""
        raise SolveError(f"each scenario is feasible alone, but no one plan suits them all{blamed}")
