"""The default form: a subproblem is a bundle of scenarios, and their cuts stand for its cost.

Iterations then solve no scenario. One of their plans is evaluated only when the cutting-plane
model predicts a clear decrease there, and that gives the bundles new cuts.
"""

import numpy as np

from gridhedge.arrays import Floats
from gridhedge.solve.decompose.batches import Batch
from gridhedge.solve.hedging.assessor import Assessor
from gridhedge.solve.hedging.bundle_model import BundleModel
from gridhedge.solve.hedging.subproblems import (
    NOISE,
    Bundle,
    Subproblems,
    Terms,
    balancing,
)
from gridhedge.solve.multicut.distances import nearest
from gridhedge.solve.program import Program
from gridhedge.solve.search.bounds import PROVEN, bound_interval, integer_choices
from gridhedge.solve.search.search import Search
from gridhedge.solve.statistics import Fallback, count_fallback

_BALANCE_RANGE = (1 / 30, 10)  # how far one variable's rho may move against the others'
_MOST_OF = 0.7  # of the model's greatest decrease, which is always worth a trial
_DECAY, _LEAST_DECREASE = 0.9, 1e-3  # of the threshold for a trial; the last in allowed gaps
_IDLE_ITERATIONS = 2  # without a trial, after which steps that show nothing are lengthened


class BundlesOnCuts(Subproblems):
    """No batch spans two `bundles`. Those that a pilot's sample misses are left out."""

    def __init__(self, search: Search, bundles: list[Bundle]) -> None:
        lasts, batches = np.array([own[-1] for own in bundles]), dict[int, list[Batch]]()
        for batch in search.workload.batches:
            batches.setdefault(int(lasts.searchsorted(batch.members[0])), []).append(batch)
        bundles = [bundles[number] for number in sorted(batches)]
        self._batches = [batches[number] for number in sorted(batches)]
        probability = [sum(batch.probability.sum() for batch in own) for own in self._batches]
        super().__init__(search, bundles, np.array(probability))
        self.rho_factor = self.settings.ph_rho_bundles
        self.stall_window, self._assessor = self.settings.stall_window_ph, Assessor(search)
        self._models: list[BundleModel] = []
        # The first plan, and the one whose integer values all subproblems keep.
        self._start = self._held = np.zeros(self.workload.first)
        # Each bundle's weighted cost at its own plan, and the decrease that those add up to.
        self._own_costs, self._own_decrease = np.zeros((len(bundles), 1)), np.inf
        self._greatest_decrease: float | None = None  # of the model as it stands, if it is known
        self._trials = 0  # since the bound was last raised
        self._idle = 0  # iterations since the last trial
        self._gain: float | None = None  # of this iteration's trial; see `Search.try_step`
        self._balance = np.ones(self.workload.first)  # what balancing has done to each rho

    def start(self, plan: Floats | None) -> tuple[Floats, Floats]:
        assert plan is not None
        self._start = plan
        self._hold(plan := self.search.evaluate_near(plan))
        plans, model = np.tile(plan, (len(self.members), 1)), self.search.model
        if model.cost(plan) == -np.inf:
            return plans, np.zeros_like(plans)
        return plans, -self._assessor.slopes(model.active_at(plan), self._batches)

    def proximal_plan(self, place: int, terms: Terms) -> Floats | None:
        bundle = self._models[place]
        plan = bundle.proximal_plan(terms, self.metric, self.search.unit_of_cost)
        at = terms.average if plan is None else plan
        self._own_costs[place] = bundle.model.cost(at) + terms.weights @ (at - terms.average)
        return plan

    def assess(self, plans: Floats, average: Floats, weights: Floats) -> bool:
        search, best, self._gain = self.search, self.best, None
        if best.plan is None or search.model.cost(average) == -np.inf:
            self._hold(search.evaluate_near(average))
            search.solve_master()
            return False
        plan, predicted = self._assessor.most_promising(plans, average)
        self._own_decrease = best.cost - self.expected(self._own_costs)[0]
        is_due = predicted < search.unit_of_cost or self._trials >= bound_interval(search)
        if is_due and self._greatest_decrease is None:
            self._raise_bound()
        if self._idle >= self.settings.ph_patience and predicted <= self._threshold():
            plan, predicted = self._past_the_iterates() or (plan, predicted)
        if predicted > self._threshold() and not best.has_converged:
            self._gain = search.try_step(plan, predicted, self.settings.serious_step)
            self._trials, self._idle = self._trials + 1, 0
            needs_integers = self._gain is None and self.workload.has_integers
            self._hold(search.evaluate_near(plan) if needs_integers else self._held)
        else:
            self._idle += 1
        search.solve_master(with_integers=False)
        return False

    def rho_change(self, rho: Floats, residual: Floats, move: Floats) -> Floats:
        """Balance each variable within a range, and all of them together half as strongly.

        Rho also falls after a trial that bears the model out, and rises after one that loses.
        """
        settings, noise, before = self.settings, NOISE * self.metric.size, self._balance
        if self._idle > _IDLE_ITERATIONS and self._own_decrease < self.search.unit_of_cost:
            return np.full_like(rho, 0.5)
        self._balance = np.clip(before * balancing(residual, move, noise), *_BALANCE_RANGE)
        lengths = np.sqrt(np.array([residual, move, NOISE * noise]) ** 2 @ rho)
        common = float(balancing(*lengths)) ** 0.5 if len(rho) else 1.0
        if self._gain is not None and self._gain > settings.good_step:
            common /= settings.ph_rho_feedback
        elif self._gain is not None and self._gain < -settings.bad_step:
            common = settings.ph_rho_feedback * max(common, 1)
        return common * self._balance / before

    def _threshold(self) -> float:
        """Return the predicted decrease that earns a trial. Each iteration without one lowers it.

        It is the gap or most of what there is to gain, and a fair share of the bundles' own.
        """
        gap, greatest = self.search.unit_of_cost, self._greatest_decrease
        worth = gap if greatest is None else min(gap, _MOST_OF * greatest)
        worth = max(worth, self.settings.ph_agreement * self._own_decrease)
        return max(worth * _DECAY**self._idle, _LEAST_DECREASE * gap)

    def _past_the_iterates(self) -> tuple[Floats, float] | None:
        """Return a plan that keeps the bound down, which the iterates are slow to reach."""
        if self._greatest_decrease is None or self.workload.has_integers or self.best.has_converged:
            return None
        if found := self._assessor.towards_minimum(self.search.unit_of_cost):
            count_fallback(Fallback.trial_towards_minimum, self.ranks.is_root)
        return found

    def _hold(self, plan: Floats) -> None:
        """Give the bundles their latest cuts, and fix the integers at this plan's values."""
        allowed: Program = self.ranks.from_root(self.search.master.cuts.allowed)
        self._held, self._allowed = plan, allowed.holding(allowed.integer, plan)
        models = map(self.search.pool.model_of_part, map(self.workload.part, self._batches))
        self._models = [BundleModel(model, self._allowed) for model in models]
        self._greatest_decrease = None

    def _raise_bound(self) -> None:
        """Raise the bound. Integer values that the model rules out give way to others."""
        choices = integer_choices(self.search, self._next_integers)
        while True:
            self._greatest_decrease = most = self._assessor.raise_bound(self._allowed)
            is_open = PROVEN * self.search.unit_of_cost <= most < np.inf
            if is_open or not self.workload.has_integers or (plan := next(choices, None)) is None:
                break
            self._hold(plan)
        self._trials = 0
        self.search.solve_master(with_integers=False)

    def _next_integers(self) -> Floats | None:
        """Return the integer plan nearest to the first one that may be cheaper by the gap."""
        master, cutoff = self.search.master, self.best.cost - 0.999 * self.search.unit_of_cost
        self.search.solve_master()
        if self.best.has_converged:
            return None
        plan = master.on_root(
            lambda cuts: nearest(cuts.level_set(cutoff), self._start, self.metric)
        )
        return master.minimiser if plan is None else plan
