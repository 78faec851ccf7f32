"""Progressive hedging as published: a subproblem is one whole scenario."""

from dataclasses import replace

import numpy as np

from gridhedge.arrays import Floats
from gridhedge.solve.backends.highs import Basis, Status
from gridhedge.solve.checked.integer import Aim, solve_program
from gridhedge.solve.checked.linear import Solution
from gridhedge.solve.decompose.diagnosis import raise_infeasible
from gridhedge.solve.decompose.search import Search
from gridhedge.solve.decompose.steps import with_proximal_segments
from gridhedge.solve.gaps import Bound
from gridhedge.solve.hedging.assessor import Assessor
from gridhedge.solve.hedging.exact import ExactSteps
from gridhedge.solve.hedging.subproblems import Subproblems, Terms, balancing, with_weights
from gridhedge.solve.multicut.model import ModelAround, is_solvable
from gridhedge.solve.multicut.store import CutStore
from gridhedge.solve.multicut.views import slopes
from gridhedge.solve.program import Program
from gridhedge.solve.recourse.blocks import Layout

_BOX = 32  # typical sizes around the average, for a subproblem that is unbounded
# How close a subproblem comes to its least objective, as a share of the allowed gap.
_EXACT, _EXACT_IF_SMALL, _SMALL = 1e-2, 1e-5, 1000  # numbers; see `Layout.numbers`
_SMOOTHING_REACH = 10


class _WholeScenarios(Subproblems):
    rho_factor = 1.0
    _spread = 3  # the primal residual that rho aims at, in moves of the average

    def __init__(self, search: Search) -> None:
        local, problem = search.workload.local, search.workload.problem
        members = [range(index, index + 1) for index in local]
        super().__init__(search, members, np.array([problem.probability(k) for k in local]))
        self._aim = Aim(search.limits.gap / 10)
        self._bases: dict[Layout, Basis | None] = {}

    def rho_change(self, rho: Floats, residual: Floats, move: Floats) -> Floats:
        return balancing(residual, self._spread * move, 1e-4 * self.search.metric.size)

    def _alone(self) -> tuple[list[Solution], Floats]:
        """Each scenario's own solution, and its plan."""
        workload = self.workload
        centre = self.search.settled(np.zeros(workload.first))  # it fails if no plan is allowed
        found = self.ranks.each(
            lambda: [self._optimise(k, workload.within_stage(k), centre) for k in workload.local]
        )
        pairs = zip(workload.local, found, strict=True)
        own = [index for index, each in pairs if each.status is Status.INFEASIBLE]
        if infeasible := [index for part in self.ranks.gather(own) for index in part]:
            raise_infeasible(workload, infeasible[:1])
        return found, np.array([_plan_of(each, centre) for each in found])

    def _optimise(self, index: int, program: Program, centre: Floats) -> Solution:
        """A scenario that is unbounded alone stays near the centre, since others may bound it."""
        rough, layout = replace(self._aim, is_rough=True), self.workload.layout(index)
        found = solve_program(program, rough, self._bases.get(layout))
        if found.status is Status.UNBOUNDED:
            first, room = len(centre), _BOX * self.search.metric.size
            lower, upper = program.lower.copy(), program.upper.copy()
            lower[:first] = np.maximum(lower[:first], centre - room)
            upper[:first] = np.minimum(upper[:first], centre + room)
            found = solve_program(replace(program, lower=lower, upper=upper), rough)
        if not self.workload.has_integers:
            self._bases[layout] = found.basis
        self.workload.solves[0] += 1
        return found


class LinearScenarios(_WholeScenarios):
    """The duals of a scenario's own rows give cuts, whatever was added to it. They prove the bound.

    Each batch must be one scenario.
    """

    def __init__(self, search: Search, store: CutStore) -> None:
        super().__init__(search)
        self._store, self._assessor = store, Assessor(search, store)
        self._steps = ExactSteps(self.workload)
        self._batches = sorted(self.workload.batches, key=lambda batch: batch.members[0])

    def start(self, plan: Floats | None) -> tuple[Floats, Floats]:
        store = self._store
        if plan is None:
            found, plans = self._alone()
            for place, solution in enumerate(found):
                self._keep_cuts(place, solution)
            self.search.try_nearby(self.expected(plans), store)
            return plans, np.zeros_like(plans)
        plan = self.search.try_nearby(plan, store)[-1].plan
        self.rho_factor, self._spread = 0.5, 6  # good weights can do with a lower rho
        return np.tile(plan, (len(self.members), 1)), -self._slopes(plan)

    def _slopes(self, plan: Floats) -> Floats:
        """At a kink many are true. The multipliers of a step on the cuts pick those that fit."""
        search, store, workload = self.search, self._store, self.workload
        if search.plan is None or store.cost(plan) == -np.inf:
            return np.zeros((len(self.members), workload.first))
        near = None
        if is_solvable(store, plan, search.allowed_gap):
            model = ModelAround(
                store, search.master.allowed, plan, search.metric, search.allowed_gap
            )
            near = model.proximal_point(_SMOOTHING_REACH)
        shares = store.shares_at(plan) if near is None else near.shares
        costs = np.array([workload.program(k).cost[: workload.first] for k in workload.local])
        return costs + slopes(store, shares, [[batch] for batch in self._batches])

    def proximal_plan(self, place: int, terms: Terms) -> Floats:
        batch = self._batches[place]
        share = _EXACT if batch.layout.numbers > _SMALL else _EXACT_IF_SMALL
        found = self._steps.solve(batch, terms, self.search.metric.size, share * self.unit_of_cost)
        self.workload.solves[0] += 1
        self._keep_cuts(place, found)
        return _plan_of(found, terms.average)

    def assess(self, plans: Floats, average: Floats, weights: Floats) -> bool:
        search, assessor = self.search, self._assessor
        if search.plan is None or self._store.cost(average) == -np.inf:
            search.try_nearby(average, self._store)
            return search.end_iteration()
        plan, saving = assessor.most_promising(plans, average)
        if saving > 1e-3 * search.allowed_gap:
            assessor.try_plan(plan, saving, least_gain=0.0)
        assessor.raise_bound(search.master.allowed)
        return search.end_iteration()

    def _keep_cuts(self, place: int, found: Solution) -> None:
        if found.status is not Status.OPTIMAL or found.duals is None or found.values is None:
            return
        batch, workload = self._batches[place], self.workload
        own, layout = workload.program(int(batch.members[0])), batch.layout
        rows, width = own.matrix.shape
        cuts = layout.cuts(own, found.duals[:rows], found.values[:width]).table(layout.blocks)
        self._store.add(batch, workload.tables(batch.probability, cuts[None])[0])


class IntegerScenarios(_WholeScenarios):
    """Subproblems are MIPs with the proximal term as chords. The bound is Gade et al.'s (2016)."""

    rho_range = 100.0  # a MIP with costs of very different sizes is slow

    def start(self, plan: Floats | None) -> tuple[Floats, Floats]:
        """Slopes say little here, so a plan is only costed."""
        _, plans = self._alone()
        self.search.try_nearby(self.expected(plans) if plan is None else plan)
        return plans, np.zeros_like(plans)

    def proximal_plan(self, place: int, terms: Terms) -> Floats:
        index = self.members[place][0]
        program = with_weights(self.workload.within_stage(index), terms.weights)
        program = with_proximal_segments(program, terms.average, terms.rho, self.search.metric.size)
        return _plan_of(self._optimise(index, program, terms.average), terms.average)

    def assess(self, plans: Floats, average: Floats, weights: Floats) -> bool:
        """An average may be fractional, so the scenarios' own plans take turns as well."""
        search, local = self.search, self.workload.local
        if search.history:
            search.try_nearby(average)
        turn = len(search.history) % self.workload.count
        own = plans[turn - local.start] if turn in local else np.zeros_like(average)
        search.try_nearby(self.ranks.sum(own))
        search.raise_bound(self._lagrangian_bound(weights))
        return search.end_iteration()

    def _lagrangian_bound(self, weights: Floats) -> Bound:
        """Weights that sum to zero price the plan in each scenario, and leave its cost alone."""
        workload, centred = self.workload, weights - self.expected(weights)

        def work() -> Bound:
            total, origin = 0.0, "duality"
            for index, own in zip(workload.local, centred, strict=True):
                if probability := workload.problem.probability(index):
                    program = with_weights(workload.within_stage(index), own)
                    found = solve_program(program, self._aim)
                    total += probability * found.bound
                    origin = "solver" if found.bound_from == "solver" else origin
            return Bound(total, origin)

        bounds = self.ranks.gather(self.ranks.each(work))
        origin = "solver" if any(bound.origin == "solver" for bound in bounds) else "duality"
        return Bound(sum(bound.value for bound in bounds), origin)


def _plan_of(found: Solution, otherwise: Floats) -> Floats:
    return otherwise if found.point is None else found.point[: len(otherwise)]
