"""Which of progressive hedging's plans to cost, and the bound from the stored cuts."""

import numpy as np
from scipy import sparse

from gridhedge.arrays import Floats
from gridhedge.solve.decompose.search import Search
from gridhedge.solve.decompose.steps import Metric
from gridhedge.solve.multicut.bound import PROVEN, catch_up
from gridhedge.solve.multicut.model import ModelAround, is_solvable
from gridhedge.solve.multicut.store import CutStore
from gridhedge.solve.multicut.trial import Trial
from gridhedge.solve.multicut.views import of_means
from gridhedge.solve.program import Program

_OWN_PLANS, _MIXED_PLANS = 4, 100  # of the subproblems, in one iteration: alone, and in a mean
_AVERAGES = 12  # that are remembered


class Assessor:
    """The *model* is the store's. No plan costs less than it says. All ranks call every method."""

    def __init__(self, search: Search, store: CutStore) -> None:
        self._search, self._store = search, store
        self._averages: list[Floats] = []
        self._turn = 0

    def most_promising(self, plans: Floats, average: Floats) -> tuple[Floats, float]:
        """The plan that the model holds cheapest, and the saving that it allows.

        It is the average, a weighted mean of recent iterates, or a subproblem's own plan.
        """
        search = self._search
        self._averages = [average, *self._averages[: _AVERAGES - 1]]
        # With fewer plans than variables, their means are only a slice of all plans.
        mixed = min(len(average) // 2, _MIXED_PLANS)
        own = self._in_turn(plans, max(mixed, _OWN_PLANS))
        candidates = [average, *self._best_mean(own[:mixed]), *own[:_OWN_PLANS]]
        if search.has_met_infeasibility:
            candidates = [search.settled(plan) for plan in candidates]
        costs = [self._store.cost(plan) for plan in candidates]
        best = int(np.argmin(costs))
        return candidates[best], search.cost - costs[best]

    def try_plan(self, plan: Floats, saving: float, least_gain: float) -> float | None:
        """Cost it until the cuts show that it gains less than this share of the saving.

        Gives the share that it seems to gain, or None if it is infeasible.
        """
        search, cost = self._search, self._search.cost
        trial = Trial(self._store, enough=cost - least_gain * saving)
        if search.try_plan(search.settled(plan), trial).infeasible:
            return None
        return (cost - trial.estimate) / saving

    def raise_bound(self, allowed: Program) -> float:
        """Hand the master the model's minimum over rank 0's `allowed` plans.

        Gives the most that the model allows such a plan to save, or infinity if that is unknown.
        """
        search, store, unit = self._search, self._store, self._search.allowed_gap
        assert search.plan is not None
        far = None
        if is_solvable(store, search.plan, unit):
            far = ModelAround(store, allowed, search.plan, search.metric, unit).minimiser()
        if far is not None:
            search.add_cuts(store.mixed(far.shares, far.plan))
            store.drop_idle([far.shares, *map(store.shares_at, (search.plan, self._averages[0]))])
        most = np.inf if far is None else search.cost - far.cost
        if far is None or (most < PROVEN * unit and not search.workload.has_integers):
            catch_up(search, store)
        return most

    def _best_mean(self, plans: list[Floats]) -> list[Floats]:
        """Of these plans, the recent averages, and the incumbent, which stands for older ones.

        Averages circle around the optimum, and are too cheap for the rare scenarios whose weights
        have yet to grow. So a mean with other shares is often much better.
        """
        search, stage = self._search, self._search.workload.stage
        assert search.plan is not None
        pool = np.array([*self._averages, search.plan, *plans])
        pool = pool[(np.abs(pool - pool[0])[:, stage.integer] < 1e-6).all(axis=1)]
        means, ones = of_means(self._store, pool), np.ones(len(pool))
        if not is_solvable(means, ones / len(pool), search.allowed_gap):
            return []
        allowed, cuts = search.master.allowed, slice(len(stage.row_lower), None)
        shares = means.workload.stage.with_rows(
            sparse.csr_array(allowed.matrix[cuts] @ pool.T),
            allowed.row_lower[cuts],
            allowed.row_upper[cuts],
        )
        model = ModelAround(means, shares, ones / len(pool), Metric(ones, ones), search.allowed_gap)
        if (found := model.with_curvature(0 * ones)) is None:
            return []
        share = np.maximum(found.plan, 0)
        return [share @ pool / share.sum()]

    def _in_turn(self, plans: Floats, most: int) -> list[Floats]:
        """So many of all ranks' plans."""
        ranks = self._search.ranks
        counts = ranks.gather(len(plans))
        total, start = sum(counts), sum(counts[: ranks.rank])
        places = (self._turn + np.arange(min(most, total))) % total - start
        self._turn += _OWN_PLANS if most >= total else most
        is_own = (places >= 0) & (places < len(plans))
        chosen = np.zeros((len(places), plans.shape[1]))
        chosen[is_own] = plans[places[is_own]]
        return list(ranks.sum(chosen))
