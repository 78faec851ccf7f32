"""What the forms for integers share: subproblems that are MIPs, and the Lagrangian bound.

Weights that sum to zero price the plan in each subproblem, and leave its expected cost alone. So
the subproblems' least priced costs add up to a bound (Gade et al. 2016). A *round* solves them all.

With integers, even the best weights can leave a *duality gap* under the optimum.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from gridhedge.arrays import Floats
from gridhedge.solve.checked.integer import Aim
from gridhedge.solve.checked.linear import Solution
from gridhedge.solve.checked.proof import ROUNDING
from gridhedge.solve.decompose.lending import do_evenly, find_loans
from gridhedge.solve.decompose.verification import verified_answers
from gridhedge.solve.decompose.workload import Workload
from gridhedge.solve.hedging.subproblems import BOX, Bundle, Subproblems, solve_near, with_weights
from gridhedge.solve.integers.candidates import Candidates, Votes
from gridhedge.solve.integers.hulls import Hull, ceiling
from gridhedge.solve.search.search import Search
from gridhedge.solve.statistics import Phase, phase

_WIDEST_GAP = 0.05  # of the cost: the most that counts as the gap that is left, for a MIP's own
# A duality gap is looked for once so many rounds have closed less than this share of the gap.
_QUIET_ROUNDS, _LITTLE = 5, 0.1
_RISE, _FALL = 1.15, 0.5  # factors on rho
_DAMPING_STEP = 0.125


class IntegerSubproblems(Subproblems):
    """A subproblem is the extensive form of a bundle of scenarios."""

    rho_range = 100.0  # a MIP with costs of very different sizes is slow

    def __init__(self, search: Search, bundles: list[Bundle]) -> None:
        super().__init__(search, bundles)
        first = search.workload.first
        self._every_probability = np.concatenate(self.ranks.gather(self.probability))
        self.hulls, self._candidates = [Hull(first) for _ in bundles], Candidates(search)
        self._cost_in_hulls = np.inf  # of the incumbent that they were last given
        # Of the last round: its weights, and each subproblem's integer plan, bound and work.
        self._weights = self._plans = np.zeros((len(bundles), first))
        self._bounds = np.full(len(bundles), -np.inf)
        self._work: list[int] = []
        self._best_weights, self._best_bound, self._last_bound = self._weights, -np.inf, -np.inf
        self._damping = np.ones(first)  # the share of the way from the best weights to new ones
        self._rho_change = 1.0
        self._gaps: list[float] = []  # after each round

    def start(self, plan: Floats | None) -> tuple[Floats, Floats]:
        """Solve each subproblem alone. Slopes say little here, so a plan is only evaluated."""
        if plan is not None:
            self.search.evaluate_near(plan)
        self._round(
            self._weights, self.search.repair.nearest_allowed(np.zeros(self.workload.first))
        )
        plans, average = self._plans, self.expected(self._plans)
        self.find_plans(plans, average)
        self.rho_factor = self._rho_by_disagreement(plans, average) / self.metric.curvature
        return plans, np.zeros_like(plans)

    def assess_by_round(self, average: Floats, weights: Floats) -> bool:
        """Raise the bound by a round, and evaluate plans made from its own.

        Returns whether the bound is near the most that weights can prove, and that is too little.
        """
        best = self.best
        if self.search.stopping.history and not best.has_converged:  # `start` had the first round
            self._round(weights, average)
            self.find_plans(self._plans, average)
        if not self.settings.is_plain_hedging:
            self.search.solve_master()
        self._gaps.append(best.gap)
        then = self._gaps[-1 - _QUIET_ROUNDS] if len(self._gaps) > _QUIET_ROUNDS else np.inf
        if best.has_converged or not (1 - _LITTLE) * then < best.gap < np.inf:
            return False
        self._gaps.clear()
        return self._ceiling() < min(best.cutoff, best.bound.value + _LITTLE * best.gap)

    def find_plans(self, plans: Floats, average: Floats) -> None:
        """Evaluate some plans that are made from the subproblems' integer plans."""
        self.search.suggest(average)
        if self.best.plan is None:
            self.search.evaluate_near(average)
        votes = Votes(np.vstack(self.ranks.gather(plans)), self._every_probability, average)
        self._candidates.try_some(votes, self._scenario_bounds)
        self._add_incumbent_to_hulls()

    def explain_stall(self) -> str:
        if (highest := self._ceiling()) >= self.best.cutoff:
            return super().explain_stall()
        limit = self.workload.sign * max(highest, self.best.bound.value)
        return (
            f"no weights can move the bound past {limit:.7g}. Unless there is a better plan, "
            "what is left is a duality gap, which progressive hedging cannot close. "
            + remedy(self.workload)
        )

    @property
    def aim(self) -> Aim:
        """A share of the gap that is left, so early MIPs are rough (Watson and Woodruff 2011)."""
        best, share = self.best, self.settings.ph_mip_gap
        aim = Aim(is_lean=True, has_cheap_nodes=True)
        if best.plan is None:
            return replace(aim, gap=share * _WIDEST_GAP)
        left = min(best.gap, _WIDEST_GAP * abs(best.cost))
        return replace(aim, abs_gap=share * max(left, best.allowed_gap))

    def rho_change(self, rho: Floats, residual: Floats, move: Floats) -> Floats:
        """Raise rho after the best round yet, and lower it after one that is a gap below that."""
        change, self._rho_change = self._rho_change, 1.0
        return np.full_like(rho, change)

    def _rho_by_disagreement(self, plans: Floats, average: Floats) -> Floats:
        """Return a variable's cost over the subproblems' disagreement (Watson and Woodruff 2011).

        It is cut down until the first change of the weights predicts no more than the gap.
        """
        highest, lowest = self.extremes(plans)
        deviation = np.maximum(self.expected(np.abs(plans - average)), self.metric.size)
        disagreement = np.where(self.workload.stage.integer, highest - lowest + 1, deviation)
        rho = self.settings.ph_rho_integers * self.metric.price / disagreement
        predicted, gap = rho @ self.expected((plans - average) ** 2), self.best.gap
        return rho * (gap / predicted if 0 < gap < predicted else 1.0)

    def _round(self, weights: Floats, centre: Floats) -> None:
        if self._best_bound > -np.inf:
            weights = self._damping * weights + (1 - self._damping) * self._best_weights
        self._weights = weights = weights - self.expected(weights)
        found = self._solve_priced(weights, centre)
        self._plans = self.plans_of(found, centre)
        self._bounds = np.array([-np.inf if f.values is None else f.bound for f in found])
        is_unverified = self.ranks.max(any(each.bound_from == "solver" for each in found))
        value = self.bound_by_weights(self._bounds, "solver" if is_unverified else "duality")
        self._adapt_to(value, centre)

    def _adapt_to(self, value: float, centre: Floats) -> None:
        """Follow a round's bound with rho, and damp weights that made a subproblem unbounded."""
        is_far = (np.abs(self._plans - centre) > BOX / 2 * self.metric.size).astype(float)
        is_cause = (self.extremes(is_far)[0] > 0) & (value == -np.inf)
        more = np.maximum(self._damping / 2 - _DAMPING_STEP, 0)
        self._damping = np.where(is_cause, more, np.minimum(self._damping + _DAMPING_STEP, 1))
        if value > self._best_bound:
            self._best_weights, self._best_bound, self._rho_change = self._weights, value, _RISE
        elif -np.inf < value < min(self._last_bound, 2 * self._best_bound - self.best.cost):
            self._rho_change = _FALL
        self._last_bound = value if value > -np.inf else self._last_bound

    @phase(Phase.subproblems)
    def _solve_priced(self, weights: Floats, centre: Floats) -> list[Solution]:
        """Solve each subproblem with its weights, on a rank that has time for it."""

        def task(place: int) -> Callable[[], Solution]:
            program = with_weights(self.program(place), weights[place])
            return partial(solve_near, program, self.aim, centre, self.metric.size)

        done = do_evenly(self.ranks, task, len(weights), find_loans(self.ranks.gather(self._work)))
        found, self._work = [solution for solution, _ in done], [work for _, work in done]
        self.workload.state.count_solves(len(self.workload.local))
        for hull, solution, own in zip(self.hulls, found, weights, strict=True):
            if solution.point is not None:
                plan = solution.point[: len(own)]
                hull.add(plan, solution.cost - float(own @ plan))
        return found

    def _scenario_bounds(self, plan: Floats) -> Floats | None:
        """Return the last round's bounds on the local scenarios' costs under a plan, if any."""
        if self.ranks.max(len(self.members) < len(self.workload.local)):
            return None
        rounding = ROUNDING * np.abs(self._weights) @ np.abs(plan)
        return self._bounds - self._weights @ plan - rounding

    def _add_incumbent_to_hulls(self) -> None:
        """Give the hulls a plan in common, without which the weights would grow without end."""
        best, workload = self.best, self.workload
        if (plan := best.plan) is None or best.cost == self._cost_in_hulls:
            return
        self._cost_in_hulls, costs = best.cost, np.zeros(workload.count)

        def work() -> None:
            for batch, answers in verified_answers(workload, plan, best.answers):
                costs[batch.members] = answers.cost

        self.ranks.each(work)
        for hull, bundle in zip(self.hulls, self.members, strict=True):
            shares = np.array([workload.problem.probability(index) for index in bundle])
            cost = np.average(costs[bundle], weights=shares if shares.any() else None)
            hull.add(plan, float(cost), stays=True)

    def _ceiling(self) -> float:
        hulls = [hull for own in self.ranks.collect(self.hulls) for hull in own]
        return self.ranks.on_root(partial(ceiling, hulls, self._every_probability))


def remedy(workload: Workload) -> str:
    others = "--method lshaped and ef have" if workload.suits_branch_and_cut else "--method ef has"
    return f"Fewer --bundles narrow it; {others} none"
