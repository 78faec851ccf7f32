"""Use the cutting-plane model to choose which of PH's plans to evaluate, and to raise the bound."""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from gridhedge.arrays import Floats
from gridhedge.solve.decompose.batches import Batch
from gridhedge.solve.multicut.distances import Metric
from gridhedge.solve.multicut.model import Multipliers
from gridhedge.solve.multicut.proximal import ProximalProblem
from gridhedge.solve.program import Program
from gridhedge.solve.search.bounds import PROVEN, prove_minimum, tighten_master
from gridhedge.solve.search.repair import INTEGRALITY
from gridhedge.solve.search.search import Search


class Assessor:
    """Serves a search that has an incumbent. All ranks call every method."""

    def __init__(self, search: Search) -> None:
        self._search, self._best, self._settings = search, search.incumbent, search.settings
        self._averages: list[Floats] = []  # the latest first
        self._next_subproblem = 0
        self._minimiser: Floats | None = None  # of the model, when the bound was last raised

    def most_promising(self, plans: Floats, average: Floats) -> tuple[Floats, float]:
        """Return the plan that is cheapest in the model, and its predicted decrease.

        It is the average, a convex combination of recent iterates, or a subproblem's own plan.
        """
        search, settings = self._search, self._settings
        self._averages = [average, *self._averages[: settings.ph_averages - 1]]
        # With fewer plans than variables, their combinations are only a slice of all plans.
        mixed = min(len(average) // 2, settings.ph_mixed_plans)
        own = self._in_rotation(plans, max(mixed, settings.ph_own_plans))
        candidates = [average, *self._best_combination(own[:mixed]), *own[: settings.ph_own_plans]]
        if search.repair.infeasible:
            candidates = [search.repair.nearest_allowed(plan) for plan in candidates]
        costs = list(map(search.model.cost, candidates))
        return candidates[int(np.argmin(costs))], self._best.cost - min(costs)

    def raise_bound(self, allowed: Program | None = None) -> float:
        """Give the master the model's minimum over the `allowed` plans.

        Returns the decrease that the model predicts there, or infinity if that is unknown.
        """
        search, best, most = self._search, self._best, np.inf
        assert best.plan is not None
        self._minimiser = None
        problem = search.around(best.plan, allowed)
        if (lowest := prove_minimum(search, problem)) is not None:
            in_use = map(problem.model.active_at, (best.plan, self._averages[0]))
            search.pool.drop_idle([lowest.multipliers, *in_use])
            most, self._minimiser = best.cost - lowest.cost, lowest.plan
        if lowest is None or (
            most < PROVEN * search.unit_of_cost and not search.workload.has_integers
        ):
            tighten_master(search)
        return most

    def towards_minimum(self, decrease: float) -> tuple[Floats, float] | None:
        """Return a plan on the way from the incumbent to the model's minimiser, with its promise.

        By convexity, it promises this decrease at least, or else all that the model allows.
        """
        best, model = self._best, self._search.model
        if self._minimiser is None or best.plan is None:
            return None
        if not (most := best.cost - model.cost(self._minimiser)) > 0:
            return None
        plan = best.plan + min(decrease / most, 1) * (self._minimiser - best.plan)
        return plan, best.cost - model.cost(plan)

    def slopes(self, multipliers: Multipliers, bundles: Sequence[Sequence[Batch]]) -> Floats:
        """Return the slope of each bundle's combined cuts, for each unit of its probability."""
        by_cluster, pool = self._search.model.slopes(multipliers), self._search.pool
        sums = [by_cluster[pool.clusters_of(*batches)].sum(axis=0) for batches in bundles]
        probability = [sum(b.probability.sum() for b in batches) or 1.0 for batches in bundles]
        return np.array(sums) / np.array(probability)[:, None]

    def _best_combination(self, plans: list[Floats]) -> list[Floats]:
        """Minimise the model over the convex hull of these, the averages and the incumbent.

        Averages circle around the optimum, and are too cheap for the rare scenarios whose weights
        have yet to grow. So another combination is often much better.
        """
        search, stage = self._search, self._search.workload.stage
        points = np.array([*self._averages, self._best.plan, *plans])
        points = points[(np.abs(points - points[0])[:, stage.integer] < INTEGRALITY).all(axis=1)]
        model, ones = search.model.on_convex_hull(points), np.ones(len(points))
        allowed, cuts = search.master.cuts.allowed, slice(len(stage.row_lower), None)
        rows = sparse.csr_array(allowed.matrix[cuts] @ points.T)
        hull = model.workload.stage.with_rows(
            rows, allowed.row_lower[cuts], allowed.row_upper[cuts]
        )
        centre, unit = ones / len(points), search.unit_of_cost
        found = ProximalProblem(model, hull, centre, Metric(ones, ones), unit).with_curvature(
            0 * ones
        )
        if found is None:
            return []
        shares = np.maximum(found.plan, 0)
        return [shares @ points / shares.sum()]

    def _in_rotation(self, plans: Floats, most: int) -> list[Floats]:
        """Return so many of all ranks' plans, and others the next time."""
        ranks = self._search.ranks
        counts = ranks.gather(len(plans))
        total, start = sum(counts), sum(counts[: ranks.rank])
        places = (self._next_subproblem + np.arange(min(most, total))) % total - start
        self._next_subproblem += self._settings.ph_own_plans if most >= total else most
        is_own = (places >= 0) & (places < len(plans))
        chosen = np.zeros((len(places), plans.shape[1]))
        chosen[is_own] = plans[places[is_own]]
        return list(ranks.sum(chosen))
