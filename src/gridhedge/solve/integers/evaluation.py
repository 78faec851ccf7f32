"""Evaluate an integer plan, and solve its scenarios' MIPs only while it may still be the best."""

from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

from gridhedge.arrays import Floats
from gridhedge.solve.backends.highs import Status
from gridhedge.solve.checked.integer import solve_program
from gridhedge.solve.decompose.batches import Batch
from gridhedge.solve.decompose.passes import Listener, evaluate, rounds_until
from gridhedge.solve.decompose.workload import Workload
from gridhedge.solve.gaps import Bound
from gridhedge.solve.recourse.answers import Answers
from gridhedge.solve.search.search import Search


def evaluate_linking_values(search: Search, plan: Floats) -> Bound:
    """Return a bound on all plans that share this one's linking values, and evaluate the best."""
    workload, stage, cutoff = search.workload, search.workload.stage, search.incumbent.cutoff
    held = workload.linking
    held[workload.risk_neutral.first :] = True
    if (held | (stage.lower == stage.upper)).all():
        return evaluate_integer_plan(search, plan + 0.0, cutoff)
    rest = search.master.on_root(
        lambda _: replace(solve_program(stage.holding(held, plan)), basis=None)
    )
    origin = rest.bound_from if stage.integer[~held].any() else "duality"
    if rest.point is None:
        return Bound(np.inf, origin) if rest.status is Status.INFEASIBLE else Bound()
    own = evaluate_integer_plan(search, rest.point + 0.0, cutoff)
    value = own.value - (rest.cost - rest.bound) if rest.bound > -np.inf else -np.inf
    return Bound(value, origin if own.origin == "duality" else own.origin)


def evaluate_integer_plan(
    search: Search, plan: Floats, cutoff: float, known_bounds: Floats | None = None
) -> Bound:
    """Return a bound on a plan's cost at any CVaR threshold, and keep the plan if it is the best.

    The relaxed scenarios come first, and give their cuts. Each MIP then raises its scenario's
    bound, until together they reach `cutoff`. `known_bounds` are any that the local scenarios have.
    """
    workload, plain = search.workload, search.workload.risk_neutral
    bounds = _ScenarioBounds(workload, plan[: plain.first], known_bounds)
    search.learn(found := (relaxed := evaluate(workload.relaxed(), plan, bounds)))
    if relaxed.cost == np.inf:
        return Bound(np.inf) if relaxed.infeasible else Bound()
    if workload.has_integer_recourse:
        if bounds.total() >= cutoff:
            return bounds.bound()
        found = evaluate(plain, plan[: plain.first], bounds.stopping_at(cutoff))
        search.repair.note(found.infeasible)
        if found.infeasible:
            return Bound(np.inf, "solver")
    if found.cost < np.inf:
        cost = workload.objective(bounds.costs, bounds.probability)
        size = max(found.cost_size, relaxed.cost_size)
        search.offer(replace(relaxed, cost=cost, cost_size=size, answers=found.answers))
    return bounds.bound()


class _ScenarioBounds(Listener):
    """Follows each local scenario's bound and cost under a plan, with the first stage's cost."""

    def __init__(self, workload: Workload, plan: Floats, known: Floats | None) -> None:
        self._workload, self._point, self._cutoff = workload, np.append(1, plan), np.inf
        count = len(workload.local)
        self._bounds = np.full(count, -np.inf) if known is None else known.copy()
        self.costs, self.probability = np.full(count, np.inf), np.zeros(count)
        self._is_unverified = known is not None

    def stopping_at(self, cutoff: float) -> "_ScenarioBounds":
        self._cutoff = cutoff
        return self

    def total(self) -> float:
        return self._workload.objective(self._bounds, self.probability)

    def bound(self) -> Bound:
        is_unverified = self._workload.ranks.max(self._is_unverified)
        return Bound(self.total(), "solver" if is_unverified else "duality")

    def rounds(self, batches: Sequence[Batch]) -> Iterable[Sequence[Batch]]:
        if self._cutoff == np.inf:
            return [batches]
        return rounds_until(batches, lambda _: self.total() >= self._cutoff)

    def receive(self, batch: Batch, answers: Answers, cuts: Floats) -> None:
        # A relaxed answer may have a last block and a last variable for CVaR, which stay out.
        places, width = self._workload.local.searchsorted(batch.members), len(self._point)
        by_cuts = (answers.cuts[:, : batch.layout.blocks, :width] @ self._point).sum(axis=1)
        stage = answers.stage_cost[:, :width] @ self._point
        own = stage + np.maximum(by_cuts, answers.integer_bound)
        self._is_unverified |= bool((answers.integer_bound > by_cuts).any())
        self._bounds[places] = np.maximum(self._bounds[places], own)
        stack = self._workload.risk_neutral.stack(batch)
        self.costs[places] = (stack.cost * answers.values).sum(axis=1) + stack.offset
        self.probability[places] = batch.probability
