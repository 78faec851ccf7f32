"""The default form: a subproblem is a bundle of scenarios, and their cuts stand for its cost.

Iterations then solve no scenario. A plan of theirs is costed only when the cuts allow it to be
clearly cheaper than the incumbent, and that gives the bundles new cuts.
"""

import numpy as np

from gridhedge.arrays import Floats
from gridhedge.solve.decompose.batches import Batch
from gridhedge.solve.decompose.search import Search
from gridhedge.solve.decompose.steps import nearest
from gridhedge.solve.hedging.assessor import Assessor
from gridhedge.solve.hedging.bundle_model import BundleModel
from gridhedge.solve.hedging.subproblems import Subproblems, Terms, balancing
from gridhedge.solve.multicut.bound import MOST_MASTER_SOLVES, PROVEN, bound_every
from gridhedge.solve.multicut.store import CutStore
from gridhedge.solve.multicut.trial import LEAST_GAIN
from gridhedge.solve.multicut.views import slopes
from gridhedge.solve.program import Program

_PATIENCE = 150  # see `Search.patience`; many iterations here cost no plan
_AGREEMENT = 0.3  # of the saving that the bundles promise, each on its own plan
_FEEDBACK = 1.4  # on rho, after a trial
_PATTERN_RANGE = (1 / 30, 10)


class BundlesOnCuts(Subproblems):
    rho_factor = 3.0

    def __init__(self, search: Search, store: CutStore, runs: list[range]) -> None:
        """No batch spans two `runs`. Those that a pilot's sample misses are left out."""
        stops, batches = np.array([run.stop for run in runs]), dict[range, list[Batch]]()
        for batch in search.workload.batches:
            run = runs[int(np.searchsorted(stops, batch.members[0], side="right"))]
            batches.setdefault(run, []).append(batch)
        runs = [run for run in runs if run in batches]
        self._batches = [batches[run] for run in runs]
        probability = [sum(batch.probability.sum() for batch in own) for own in self._batches]
        super().__init__(search, runs, np.array(probability))
        search.patience = _PATIENCE
        self._store, self._assessor = store, Assessor(search, store)
        self._models: list[BundleModel] = []
        self._own_costs = np.zeros((len(runs), 1))  # each one's cost at its own plan, with weights
        self._promise = np.inf  # the saving that those add up to
        # The first plan, and the one whose integers all subproblems keep.
        self._start = self._held = np.zeros(self.workload.first)
        self._most: float | None = None  # what the model allows to save, if that is known
        self._trials = 0  # since the bound was last raised
        self._pattern = np.ones(self.workload.first)  # what each variable's balancing has done
        self._waited = 0  # iterations since the last trial
        self._gain: float | None = None  # see `Assessor.try_plan`; of this iteration's trial

    def start(self, plan: Floats | None) -> tuple[Floats, Floats]:
        assert plan is not None
        store, self._start = self._store, plan
        self._held = plan = self.search.try_nearby(plan, store)[-1].plan
        allowed = self._allowed()
        self._models = [
            BundleModel(self.workload.part(own), store, allowed) for own in self._batches
        ]
        plans = np.tile(plan, (len(self._models), 1))
        if store.cost(plan) == -np.inf:
            return plans, np.zeros_like(plans)
        return plans, -slopes(store, store.shares_at(plan), self._batches)

    def proximal_plan(self, place: int, terms: Terms) -> Floats:
        model = self._models[place]
        plan = model.proximal_plan(terms, self.search.metric, self.unit_of_cost)
        self._own_costs[place] = model.cost(plan) + terms.weights @ (plan - terms.average)
        return plan

    def assess(self, plans: Floats, average: Floats, weights: Floats) -> bool:
        search, self._gain = self.search, None
        if search.plan is None or self._store.cost(average) == -np.inf:
            self._held = search.try_nearby(average, self._store)[-1].plan
            self._learn()
            return search.end_iteration()
        plan, saving = self._assessor.most_promising(plans, average)
        self._promise = search.cost - self.expected(self._own_costs)[0]
        every = bound_every(search)
        if self._most is None and (saving < search.allowed_gap or self._trials >= every):
            self._raise_bound()
        if saving > self._saving_worth_a_trial() and not search.has_converged:
            self._gain = self._assessor.try_plan(plan, saving, LEAST_GAIN)
            self._trials, self._waited = self._trials + 1, 0
            if self._gain is None and self.workload.has_integers:
                self._held = search.try_nearby(plan, self._store)[-1].plan
            self._learn()
        else:
            self._waited += 1
        return search.end_iteration(is_whole=False)

    def rho_change(self, rho: Floats, residual: Floats, move: Floats) -> Floats:
        """Each variable is balanced within a range, and all together half as strongly.

        Rho also falls after a trial that bears the model out, and rises after one that loses.
        """
        if self._waited > 2 and self._promise < self.search.allowed_gap:
            return np.full_like(rho, 0.5)  # the steps are too short to show anything
        noise, before = 1e-4 * self.search.metric.size, self._pattern
        self._pattern = np.clip(before * balancing(residual, move, noise), *_PATTERN_RANGE)
        lengths = np.sqrt(np.array([residual, move, 1e-4 * noise]) ** 2 @ rho)
        level = float(balancing(*lengths)) ** 0.5 if len(rho) else 1.0
        if self._gain is not None and self._gain > 0.6:
            level /= _FEEDBACK
        elif self._gain is not None and self._gain < -0.5:
            level = _FEEDBACK * max(level, 1)
        return level * self._pattern / before

    def _saving_worth_a_trial(self) -> float:
        """The gap, or most of what there is to save; and a fair share of what the bundles promise.

        Each iteration without a trial lowers it.
        """
        search, most = self.search, np.inf if self._most is None else self._most
        worth = max(min(search.allowed_gap, 0.7 * most), _AGREEMENT * self._promise)
        return max(worth * 0.9**self._waited, 1e-3 * search.allowed_gap)

    def _allowed(self) -> Program:
        allowed = self.ranks.from_root(self.search.master.allowed)
        return allowed.holding(allowed.integer, self._held)

    def _learn(self) -> None:
        self._most, allowed = None, self._allowed()
        for model in self._models:
            model.learn(self._store, allowed)

    def _raise_bound(self) -> None:
        """Integers that the cuts rule out give way to the next nearest to the relaxation's."""
        search, whole, tried = self.search, self.workload.stage.integer, set[bytes]()
        for _ in range(MOST_MASTER_SOLVES):
            self._most, self._trials = self._assessor.raise_bound(self._allowed()), 0
            is_open = PROVEN * search.allowed_gap <= self._most < np.inf
            if is_open or not whole.any() or (held := self._next_integers()) is None:
                break
            if (choice := held[whole].tobytes()) in tried:
                break
            tried.add(choice)
            self._held = held
            self._learn()
        search.solve_master(is_whole=False)

    def _next_integers(self) -> Floats | None:
        search, master = self.search, self.search.master
        search.solve_master()
        if search.has_converged:
            return None

        def choose() -> Floats | None:
            found = nearest(master.costing_at_most(search.enough), self._start, search.metric)
            return master.minimiser if found is None else found

        return self.ranks.on_root(choose)
