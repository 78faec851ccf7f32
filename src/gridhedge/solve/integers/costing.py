"""Cost a whole plan, and solve its scenarios' MIPs only while it may still be the best."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from gridhedge.arrays import Floats
from gridhedge.solve.backends.highs import Status
from gridhedge.solve.checked.integer import solve_program
from gridhedge.solve.decompose.batches import Batch
from gridhedge.solve.decompose.passes import Listener, cost_plan
from gridhedge.solve.decompose.search import Search
from gridhedge.solve.decompose.workload import Workload
from gridhedge.solve.gaps import Bound
from gridhedge.solve.recourse.answers import Answers

_LOOKS = (0.05, 0.1, 0.2, 0.35, 0.5, 0.75)  # shares of the batches, after which the floor is summed


def cost_links(search: Search, plan: Floats) -> Bound:
    """As `cost_whole_plan`, for all plans that have these values of the linking variables."""
    workload, stage = search.workload, search.workload.stage
    held = workload.linking
    held[workload.plain.first :] = True
    if (held | (stage.lower == stage.upper)).all():
        return cost_whole_plan(search, plan + 0.0, search.enough)
    others = stage.holding(held, plan)
    rest = search.ranks.on_root(lambda: replace(solve_program(others), basis=None))
    origin = rest.bound_from if stage.integer[~held].any() else "duality"
    if rest.point is None:
        return Bound(np.inf, origin) if rest.status is Status.INFEASIBLE else Bound()
    floor = cost_whole_plan(search, rest.point + 0.0, search.enough)
    value = floor.value - (rest.cost - rest.bound) if rest.bound > -np.inf else -np.inf
    return Bound(value, origin if floor.origin == "duality" else floor.origin)


def cost_whole_plan(
    search: Search, plan: Floats, enough: float, floors: Floats | None = None
) -> Bound:
    """Gives a floor under its cost, at any CVaR threshold. The search keeps it if it is the best.

    The relaxed scenarios come first, and give their cuts. Each MIP then raises its scenario's
    floor, until together they are `enough`. `floors` are any that the local scenarios have.
    """
    workload, plain = search.workload, search.workload.plain
    known = _Floors(workload, plan[: plain.first], enough, floors)
    costing = relaxed = cost_plan(workload.relaxed(), plan, known)
    search.learn(relaxed, tight_at=plan)
    if relaxed.cost == np.inf:
        return Bound(np.inf) if relaxed.infeasible else Bound()
    if workload.has_integer_recourse and known.total() < enough:
        known.may_stop = enough < np.inf
        costing = cost_plan(plain, plan[: plain.first], known)
        search.blame(costing.infeasible)
        if costing.infeasible:
            return Bound(np.inf, "solver")
    if costing.cost < np.inf and not (costing is relaxed and workload.has_integer_recourse):
        cost = workload.objective(known.costs, known.probability)
        size = max(costing.cost_size, relaxed.cost_size)
        search.consider(replace(relaxed, cost=cost, cost_size=size, answers=costing.answers))
    return Bound(known.total(), "solver" if search.ranks.max(known.is_solvers_word) else "duality")


class _Floors(Listener):
    """What each local scenario costs at least, and at most, with the first stage."""

    def __init__(
        self, workload: Workload, plan: Floats, enough: float, floors: Floats | None
    ) -> None:
        self._workload, self._point, self._enough = workload, np.append(1, plan), enough
        count = len(workload.local)
        self._floors = np.full(count, -np.inf) if floors is None else floors.copy()
        self.costs, self.probability = np.full(count, np.inf), np.zeros(count)
        self.is_solvers_word, self.may_stop = floors is not None, False

    def total(self) -> float:
        return self._workload.objective(self._floors, self.probability)

    def rounds(self, plan: Floats, batches: Sequence[Batch]) -> Iterator[Sequence[Batch]]:
        done = 0
        for share in _LOOKS if self.may_stop else ():
            end = math.ceil(share * len(batches))
            yield batches[done:end]
            done = end
            if self.total() >= self._enough and self._workload.ranks.max(done < len(batches)):
                return
        yield batches[done:]

    def hear(self, batch: Batch, answers: Answers, tables: Floats) -> None:
        """A relaxed answer may have a last block and a last variable for CVaR, which stay out."""
        places, width = batch.members - self._workload.local.start, len(self._point)
        by_cuts = (answers.cuts[:, : batch.layout.blocks, :width] @ self._point).sum(axis=1)
        stage = answers.stage_cost[:, :width] @ self._point
        own = stage + np.maximum(by_cuts, answers.integer_bound)
        self.is_solvers_word |= bool((answers.integer_bound > by_cuts).any())
        self._floors[places] = np.maximum(self._floors[places], own)
        stack = self._workload.plain.stack(batch)
        self.costs[places] = (stack.cost * answers.values).sum(axis=1) + stack.offset
        self.probability[places] = batch.probability
