"""What the forms for integers share: subproblems that are MIPs, and the Lagrangian bound.

Weights that sum to zero price the plan in each subproblem, and leave its expected cost alone. So
the subproblems' least priced costs add up to a bound (Gade et al. 2016). A *round* solves them all.

With integers, even the best weights can leave a *duality gap* under the optimum.
"""

from dataclasses import replace
from functools import partial

import numpy as np

from gridhedge.arrays import Floats
from gridhedge.solve.backends.highs import Status
from gridhedge.solve.checked.integer import Aim
from gridhedge.solve.checked.linear import Solution
from gridhedge.solve.checked.proof import ROUNDING
from gridhedge.solve.decompose.assemble import extensive_form
from gridhedge.solve.decompose.diagnosis import raise_infeasible
from gridhedge.solve.decompose.search import Search
from gridhedge.solve.gaps import Bound
from gridhedge.solve.hedging.subproblems import Subproblems, plan_of, with_weights
from gridhedge.solve.integers.candidates import Candidates, Votes
from gridhedge.solve.integers.hulls import Hull, ceiling
from gridhedge.solve.program import Program

_MIP_GAP, _LOOSEST = 0.1, 0.02  # a MIP's share of the gap that is left, taken as this at most
_QUIET_ROUNDS = 5  # in which the gap has hardly moved, before a duality gap is looked for
_HARDLY = 0.1  # of the gap
_RHO_SHARE, _RISE, _FALL = 0.3, 1.15, 0.5
_FAR, _TRUST_STEP = 16, 0.125  # typical sizes; see `Subproblems.optimise`


class IntegerSubproblems(Subproblems):
    """A subproblem is the extensive form of a run of scenarios."""

    rho_range = 100.0  # a MIP with costs of very different sizes is slow

    def __init__(self, search: Search, runs: list[range]) -> None:
        problem, first = search.workload.problem, search.workload.first
        super().__init__(search, runs, np.array([sum(map(problem.probability, r)) for r in runs]))
        self._every_probability = np.concatenate(self.ranks.gather(self.probability))
        self.hulls = [Hull(first) for _ in runs]
        self._candidates, self._in_hulls = Candidates(search), np.inf  # the incumbent's cost
        # Of the last round: its weights, and each subproblem's bound and whole plan.
        self._weights = self._plans = np.zeros((len(runs), first))
        self._bounds = np.full(len(runs), -np.inf)
        self._best_weights, self._best = self._weights, -np.inf
        self._last = -np.inf  # the last round's bound that was finite
        self._trust = np.ones(first)  # the share of the way from the best weights to new ones
        self._change = 1.0  # that is due to rho
        self._gaps: list[float] = []  # after each round

    def start(self, plan: Floats | None) -> tuple[Floats, Floats]:
        """Slopes say little here, so a plan is only costed."""
        search = self.search
        self._round(self._weights, search.settled(np.zeros(self.workload.first)))
        plans, average = self._plans, self.expected(self._plans)
        if plan is not None:
            search.try_nearby(plan)
        self._find_plans(plans, average)
        self.rho_factor = self._first_rho(plans, average) / search.metric.curvature
        return plans, np.zeros_like(plans)

    def conclude_by_round(
        self, average: Floats, weights: Floats, own: Floats | None = None
    ) -> bool:
        """An `assess` that raises the bound, and costs plans: from `own` ones, or the round's."""
        search = self.search
        if search.history and not search.has_converged:  # iteration 0 has had its round
            self._round(weights, average)
            self._find_plans(self._plans if own is None else own, average)
        if not search.end_iteration() or search.status == "stalled":
            self.look_for_a_duality_gap()
        return search.status is not None

    def look_for_a_duality_gap(self) -> None:
        """Stop once the bound is near the most that weights can prove, if that is too little."""
        search = self.search
        self._gaps.append(gap := search.cost - search.bound.value)
        then = self._gaps[-1 - _QUIET_ROUNDS] if len(self._gaps) > _QUIET_ROUNDS else np.inf
        if not (gap > (1 - _HARDLY) * then or search.status) or gap == np.inf:
            return
        self._gaps.clear()
        hulls = [hull for own in self.ranks.collect(self.hulls) for hull in own]
        highest = self.ranks.on_root(partial(ceiling, hulls, self._every_probability))
        is_near = highest - search.bound.value < _HARDLY * gap
        if highest < search.enough and (is_near or search.status):
            search.status, limit = "stalled", self.workload.sign * max(highest, search.bound.value)
            self.ranks.warn(
                f"no weights can move the bound past {limit:.7g}. Unless there is a better plan, "
                "what is left is a duality gap, which progressive hedging cannot close. "
                + remedy(search)
            )

    def program(self, place: int) -> Program:
        """Its costs are those of one scenario, on average."""
        workload, run = self.workload, self.members[place]
        if len(run) == 1:
            return workload.within_stage(run[0])
        scenarios = [workload.scenario(index) for index in run]
        shares = np.array([scenario.probability for scenario in scenarios])
        shares = shares / shares.sum() if shares.any() else shares
        stage = replace(
            workload.stage,
            cost=shares @ [scenario.program.cost[: workload.first] for scenario in scenarios],
            offset=float(shares @ [scenario.program.offset for scenario in scenarios]),
        )
        pairs = zip(scenarios, shares.tolist(), strict=True)
        return extensive_form(stage, [replace(s, probability=p) for s, p in pairs]).program

    @property
    def aim(self) -> Aim:
        search, aim = self.search, Aim(is_lean=True, has_cheap_nodes=True)
        if search.plan is None:
            return replace(aim, gap=_MIP_GAP * search.limits.gap)
        left = min(search.cost - search.bound.value, _LOOSEST * abs(search.cost))
        return replace(aim, abs_gap=_MIP_GAP * max(left, search.allowed_gap))

    def rho_change(self, rho: Floats, residual: Floats, move: Floats) -> Floats:
        """It rises after the best round yet, and falls after one that drops a gap below that."""
        change, self._change = self._change, 1.0
        return np.full_like(rho, change)

    def _first_rho(self, plans: Floats, average: Floats) -> Floats:
        """After Watson and Woodruff (2011): a variable's cost over the subproblems' disagreement.

        It is cut down to where the first change of the weights promises no more than the gap.
        """
        search, (highest, lowest) = self.search, self.extremes(plans)
        deviation = np.maximum(self.expected(np.abs(plans - average)), search.metric.size)
        disagreement = np.where(self.workload.stage.integer, highest - lowest + 1, deviation)
        rho = _RHO_SHARE * search.metric.price / disagreement
        promise, gap = rho @ self.expected((plans - average) ** 2), search.cost - search.bound.value
        return rho * (gap / promise if 0 < gap < promise else 1.0)

    def _round(self, weights: Floats, centre: Floats) -> None:
        if self._best > -np.inf:
            weights = self._trust * weights + (1 - self._trust) * self._best_weights
        self._weights = weights = weights - self.expected(weights)
        priced = partial(self._priced, centre)
        found = self.ranks.each(lambda: list(map(priced, range(len(weights)), weights)))
        pairs = zip(self.members, found, strict=True)
        own = [run for run, each in pairs if each.status is Status.INFEASIBLE]
        if self.search.plan is None and any(runs := self.ranks.gather(own)):
            raise_infeasible(self.workload, next(filter(None, runs))[0])
        self._plans = np.array([plan_of(each, centre) for each in found])
        self._bounds = np.array([-np.inf if f.values is None else f.bound for f in found])

        value = self._sum(np.where(self.probability > 0, self._bounds, 0))
        is_solvers = self.ranks.max(any(each.bound_from == "solver" for each in found))
        self.search.raise_bound(Bound(value, "solver" if is_solvers else "duality"))
        self._learn_from(value, centre)

    def _learn_from(self, value: float, centre: Floats) -> None:
        """A variable whose weights let a subproblem run off stays nearer to the best ones."""
        strays = (np.abs(self._plans - centre) > _FAR * self.search.metric.size).astype(float)
        has_strayed = (self.extremes(strays)[0] > 0) & (value == -np.inf)
        recovered = np.minimum(self._trust + _TRUST_STEP, 1)
        self._trust = np.where(has_strayed, np.maximum(self._trust / 2 - _TRUST_STEP, 0), recovered)
        if value > self._best:
            self._best_weights, self._best, self._change = self._weights, value, _RISE
        elif -np.inf < value < min(self._last, 2 * self._best - self.search.cost):
            self._change = _FALL
        self._last = value if value > -np.inf else self._last

    def _sum(self, bounds: Floats) -> float:
        """By the probabilities as they are given, which may be a trace short of one in all."""
        given = [sum(map(self.workload.problem.probability, run)) for run in self.members]
        return float(self.ranks.sum(np.array([np.dot(given, bounds)]))[0])

    def _priced(self, centre: Floats, place: int, weights: Floats) -> Solution:
        found = self.optimise(place, with_weights(self.program(place), weights), self.aim, centre)
        if found.point is not None:
            plan = found.point[: len(weights)]
            self.hulls[place].add(plan, found.cost - float(weights @ plan))
        return found

    def _find_plans(self, plans: Floats, average: Floats) -> None:
        if self.search.plan is None:
            self.search.try_nearby(average)
        every = np.vstack(self.ranks.gather(plans))
        self._candidates.try_some(Votes(every, self._every_probability, average), self._floors)
        self._share_incumbent()

    def _floors(self, plan: Floats) -> Floats | None:
        """What the last round says that each local scenario costs at least."""
        if self.ranks.max(len(self.members) < len(self.workload.local)):
            return None
        rounding = ROUNDING * np.abs(self._weights) @ np.abs(plan)
        return self._bounds - self._weights @ plan - rounding

    def _share_incumbent(self) -> None:
        """The hulls need a plan in common, or else the weights grow without end."""
        search, workload = self.search, self.workload
        if (plan := search.plan) is None or search.cost == self._in_hulls:
            return
        self._in_hulls, costs = search.cost, np.zeros(workload.count)

        def work() -> None:
            for batch, answers in workload.final_answers(plan, search.answers):
                costs[batch.members] = answers.cost

        self.ranks.each(work)
        for hull, run in zip(self.hulls, self.members, strict=True):
            shares = np.array([workload.problem.probability(index) for index in run])
            cost = np.average(costs[run], weights=shares if shares.any() else None)
            hull.add(plan, float(cost), stays=True)


def remedy(search: Search) -> str:
    methods = "--method lshaped and ef have" if search.workload.suits_a_tree else "--method ef has"
    return f"Fewer --bundles narrow it; {methods} none"
