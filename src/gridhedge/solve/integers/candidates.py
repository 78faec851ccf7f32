"""Choose plans to evaluate, from integer plans that each suit one subproblem and may disagree."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np

from gridhedge.arrays import Floats
from gridhedge.solve.integers.evaluation import evaluate_integer_plan
from gridhedge.solve.search.search import Search


@dataclass(frozen=True)
class Votes:
    """All ranks' integer plans, with their probabilities, and the average of the iterates."""

    plans: Floats
    probability: Floats
    average: Floats


_Rule = Callable[[Votes], Iterator[Floats]]  # yields its best plan first


class Candidates:
    """Tries rules in turn, and first the one that last found the best plan. All ranks call it."""

    def __init__(self, search: Search) -> None:
        self._search = search
        self._tried: set[bytes] = set()
        quantiles = [partial(_quantile, level) for level in (0.9, 1.0, 0.8, 0.7, 0.5, 0.1)]
        self._rules: list[_Rule] = [_average, _popular, quantiles[0], self._central, *quantiles[1:]]

    def try_some(self, votes: Votes, known_bounds: Callable[[Floats], Floats | None]) -> None:
        """Evaluate a new plan from each rule.

        Where that takes MIPs, stop after `ph_candidates` plans that are not the best yet.
        """
        search, best = self._search, self._search.incumbent
        is_dear = search.workload.has_integer_recourse
        left = search.settings.ph_candidates if is_dear else len(self._rules)
        for rule in list(self._rules):
            if not left or best.has_converged:
                break
            before, plan = best.cost, self._untried(rule(votes))
            if plan is not None:
                evaluate_integer_plan(search, plan, before, known_bounds(plan))
            if best.cost == before:
                left -= plan is not None
                self._rules.append(self._rules.pop(self._rules.index(rule)))

    def _untried(self, plans: Iterator[Floats]) -> Floats | None:
        search = self._search
        for plan in plans:
            if self._is_new(plan):
                allowed = search.repair.nearest_allowed(plan)
                is_new = np.array_equal(allowed, plan) or self._is_new(allowed)
                # A checkpoint's plan may have been evaluated to a loose gap, at a limit.
                evaluated = None if search.resumed else search.incumbent.plan
                is_known = evaluated is not None and np.array_equal(allowed, evaluated)
                return allowed if is_new and not is_known else None
        return None

    def _is_new(self, plan: Floats) -> bool:
        known = len(self._tried)
        self._tried.add((plan + 0.0).tobytes())  # no negative zeros
        return len(self._tried) > known

    def _central(self, votes: Votes) -> Iterator[Floats]:
        distance = np.abs(votes.plans - votes.average) @ self._search.master.metric.price
        yield from votes.plans[np.argsort(distance, kind="stable")]


def _average(votes: Votes) -> Iterator[Floats]:
    yield votes.average


def _popular(votes: Votes) -> Iterator[Floats]:
    plans, which = np.unique(votes.plans, axis=0, return_inverse=True)
    yield from plans[np.argsort(-np.bincount(which.ravel(), votes.probability), kind="stable")]


def _quantile(level: float, votes: Votes) -> Iterator[Floats]:
    """Yield each variable's quantile, since too little often costs far more than too much."""
    yield np.quantile(votes.plans, level, 0, weights=votes.probability, method="inverted_cdf")
