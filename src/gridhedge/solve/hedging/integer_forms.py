"""The two forms of progressive hedging whose subproblems are MIPs."""

from dataclasses import replace

import numpy as np

from gridhedge.arrays import Floats
from gridhedge.solve.decompose.search import Search
from gridhedge.solve.decompose.steps import with_proximal_segments
from gridhedge.solve.hedging.lagrangian import IntegerSubproblems
from gridhedge.solve.hedging.subproblems import Terms, plan_of, with_weights

_STEPS = 5  # iterations from one round to the next
_CYCLE = 20  # iterations: the longest that is noticed


class FrankWolfe(IntegerSubproblems):
    """Boland et al. (2018). A step is over the hull of the subproblem's whole solutions so far.

    That makes the problem convex, so the weights converge to those of the best Lagrangian bound.
    Steps solve no MIP, so several are taken for each round that adds to the hulls.
    """

    def __init__(self, search: Search, runs: list[range]) -> None:
        super().__init__(search, runs)
        search.patience *= _STEPS
        self._steps = 0

    def proximal_plan(self, place: int, terms: Terms) -> Floats:
        return self.hulls[place].proximal_plan(terms.weights, terms.rho, terms.average)

    def assess(self, plans: Floats, average: Floats, weights: Floats) -> bool:
        self._steps += 1
        if self._steps <= 2 or self._steps % _STEPS == 0:
            return self.conclude_by_round(average, weights)
        stop = self.search.conclude_iteration()
        if self.search.status == "stalled":
            self.look_for_a_duality_gap()
        return stop


class IntegerScenarios(IntegerSubproblems):
    """The textbook form. A step is a MIP, with the proximal term as chords.

    Such steps can cycle. Watson and Woodruff (2011) see that in an integer variable whose weights
    return to earlier values while the scenarios disagree, and hold it at the largest of theirs.
    The bound's rounds hold nothing.
    """

    def __init__(self, search: Search, runs: list[range]) -> None:
        super().__init__(search, runs)
        self._held = np.full(self.workload.first, np.nan)
        self._mixture = np.random.default_rng(0).random(self.workload.count)[[r[0] for r in runs]]
        self._hashes: list[Floats] = []  # of each variable's weights, latest last

    def proximal_plan(self, place: int, terms: Terms) -> Floats:
        program = with_weights(self.program(place), terms.weights)
        program = with_proximal_segments(program, terms.average, terms.rho, self.search.metric.size)
        aim, held = replace(self.aim, is_rough=True), ~np.isnan(self._held)
        found = self.optimise(place, program.holding(held, self._held), aim, terms.average)
        if found.point is None and held.any():
            found = self.optimise(place, program, aim, terms.average)
        return plan_of(found, terms.average)

    def assess(self, plans: Floats, average: Floats, weights: Floats) -> bool:
        self._break_cycles(plans, weights)
        return self.conclude_by_round(average, weights, plans)

    def _break_cycles(self, plans: Floats, weights: Floats) -> None:
        latest = self.expected(self._mixture[:, None] * weights)
        highest, lowest = self.extremes(plans)
        earlier = np.reshape(self._hashes, (len(self._hashes), len(latest)))
        has_returned = (np.abs(earlier - latest) <= 1e-9 * self.search.metric.price).any(axis=0)
        is_cycling = self.workload.stage.integer & has_returned & (highest > lowest)
        self._held = np.where(is_cycling, highest, self._held)
        self._hashes = [*self._hashes[-_CYCLE:], latest]
