"""Plans worth costing, from whole plans that each suit one subproblem and may disagree."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np

from gridhedge.arrays import Floats
from gridhedge.solve.decompose.search import Search
from gridhedge.solve.integers.costing import cost_whole_plan

_TRIES = 3  # new plans in one round, and one more after each that is the best yet


@dataclass(frozen=True)
class Votes:
    """All ranks' whole plans, with their probabilities, and the average of the iterates."""

    plans: Floats
    probability: Floats
    average: Floats


_Rule = Callable[[Votes], Iterator[Floats]]  # its best first


class Candidates:
    """Rules take turns, and one that has found the best plan goes again. All ranks call these."""

    def __init__(self, search: Search) -> None:
        self._search = search
        self._tried: set[bytes] = set()
        quantiles = [partial(_quantile, level) for level in (0.9, 1.0, 0.7, 0.5, 0.1)]
        self._rules: list[_Rule] = [_average, _popular, quantiles[0], self._central, *quantiles[1:]]

    def try_some(self, votes: Votes, floors: Callable[[Floats], Floats | None]) -> None:
        """`floors` gives those of `cost_whole_plan`."""
        search, left = self._search, _TRIES
        for rule in list(self._rules):
            if not left or search.has_converged:
                break
            before, plan = search.cost, self._untried(rule(votes))
            if plan is not None:
                cost_whole_plan(search, plan, before, floors(plan))
            if search.cost == before:
                left -= plan is not None
                self._rules.append(self._rules.pop(self._rules.index(rule)))

    def _untried(self, plans: Iterator[Floats]) -> Floats | None:
        search = self._search
        for plan in plans:
            if self._is_new(plan):
                settled = search.settled(plan)
                is_new = np.array_equal(settled, plan) or self._is_new(settled)
                # A checkpoint's plan may have been costed in haste.
                costed = None if search.resumed else search.plan
                is_known = costed is not None and np.array_equal(settled, costed)
                return settled if is_new and not is_known else None
        return None

    def _is_new(self, plan: Floats) -> bool:
        known = len(self._tried)
        self._tried.add((plan + 0.0).tobytes())  # no negative zeros
        return len(self._tried) > known

    def _central(self, votes: Votes) -> Iterator[Floats]:
        distance = np.abs(votes.plans - votes.average) @ self._search.metric.price
        yield from votes.plans[np.argsort(distance, kind="stable")]


def _average(votes: Votes) -> Iterator[Floats]:
    yield votes.average


def _popular(votes: Votes) -> Iterator[Floats]:
    plans, which = np.unique(votes.plans, axis=0, return_inverse=True)
    yield from plans[np.argsort(-np.bincount(which.ravel(), votes.probability), kind="stable")]


def _quantile(level: float, votes: Votes) -> Iterator[Floats]:
    """Too little often costs far more than too much, so that an average is a poor plan."""
    yield np.quantile(votes.plans, level, 0, weights=votes.probability, method="inverted_cdf")
