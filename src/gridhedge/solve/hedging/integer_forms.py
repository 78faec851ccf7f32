"""The two forms of progressive hedging whose subproblems are MIPs."""

from dataclasses import replace

import numpy as np

from gridhedge.arrays import Floats
from gridhedge.solve.hedging.lagrangian import IntegerSubproblems
from gridhedge.solve.hedging.subproblems import Bundle, Terms, with_weights
from gridhedge.solve.multicut.distances import with_proximal_segments
from gridhedge.solve.search.search import Search

_LONGEST_CYCLE = 20  # iterations
_GOOD_GAIN = 0.1  # of the gap, in one iteration


class FrankWolfe(IntegerSubproblems):
    """A step is over the convex hull of a subproblem's integer solutions (Boland et al. 2018).

    That makes the problem convex, so the weights converge to those of the best Lagrangian bound.
    Steps solve no MIP, so several are taken for each round that adds to the hulls.
    """

    def __init__(self, search: Search, bundles: list[Bundle]) -> None:
        super().__init__(search, bundles)
        self.stall_window *= self.settings.ph_steps_per_round
        self._steps = 0

    def proximal_plan(self, place: int, terms: Terms) -> Floats | None:
        return self.hulls[place].proximal_plan(terms.weights, terms.rho, terms.average)

    def assess(self, plans: Floats, average: Floats, weights: Floats) -> bool:
        self._steps += 1
        is_due = self._steps <= 2 or self._steps % self.settings.ph_steps_per_round == 0
        return is_due and self.assess_by_round(average, weights)


class IntegerScenarios(IntegerSubproblems):
    """The textbook form with integers. A step is a MIP, with the proximal term as chords.

    Such steps can cycle. Watson and Woodruff (2011) see that in an integer variable whose weights
    return to earlier values while the scenarios disagree, and hold it at the largest of theirs.
    The bound's rounds hold nothing.
    """

    def __init__(self, search: Search, bundles: list[Bundle]) -> None:
        super().__init__(search, bundles)
        self._held = np.full(self.workload.first, np.nan)
        factors = np.random.default_rng(0).random(self.workload.count)
        self._hash_factors = factors[[bundle[0] for bundle in bundles]]
        self._hashes: list[Floats] = []  # of each variable's weights, latest last

    def proximal_plan(self, place: int, terms: Terms) -> Floats | None:
        program = with_weights(self.program(place), terms.weights)
        program = with_proximal_segments(program, terms.average, terms.rho, self.metric.size)
        aim, held = replace(self.aim, is_rough=True), ~np.isnan(self._held)
        found = self.optimise(place, program.holding(held, self._held), aim, terms.average)
        if found.point is None and held.any():
            found = self.optimise(place, program, aim, terms.average)
        return None if found.point is None else found.point[: self.workload.first]

    def assess(self, plans: Floats, average: Floats, weights: Floats) -> bool:
        """Evaluate plans first. A round waits until they no longer do much for the gap."""
        self._break_cycles(plans, weights)
        gap = self.best.gap
        if self.search.stopping.history and not self.best.has_converged:
            self.find_plans(plans, average)
        has_gained = self.best.gap < (1 - _GOOD_GAIN) * gap
        return not has_gained and self.assess_by_round(average, weights)

    def _break_cycles(self, plans: Floats, weights: Floats) -> None:
        latest = self.expected(self._hash_factors[:, None] * weights)
        highest, lowest = self.extremes(plans)
        earlier = np.reshape(self._hashes, (len(self._hashes), len(latest)))
        has_returned = (np.abs(earlier - latest) <= 1e-9 * self.metric.price).any(axis=0)
        is_cycling = self.workload.stage.integer & has_returned & (highest > lowest)
        self._held = np.where(is_cycling, highest, self._held)
        self._hashes = [*self._hashes[-_LONGEST_CYCLE:], latest]
