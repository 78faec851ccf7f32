"""Subproblems without integers that are solved exactly: by the kernel, or else by HiGHS."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from gridhedge.arrays import Floats
from gridhedge.solve.backends.highs import Status
from gridhedge.solve.checked.integer import Aim
from gridhedge.solve.checked.linear import Solution
from gridhedge.solve.hedging.subproblems import Bundle, Subproblems, Terms
from gridhedge.solve.hedging.textbook.families import Family, make_families
from gridhedge.solve.hedging.textbook.priced import PricedSolver
from gridhedge.solve.hedging.textbook.tangents import TangentSteps
from gridhedge.solve.kernel.library import Outcome
from gridhedge.solve.kernel.subproblems import Claims, Starts
from gridhedge.solve.limits import check_limits
from gridhedge.solve.program import Stack
from gridhedge.solve.search.search import Search
from gridhedge.solve.statistics import Fallback, Phase, count_fallback, phase

# The accuracy of a step by tangents as a share of the allowed gap, and the same for a small one.
_ACCURACY, _ACCURACY_IF_SMALL, _SMALL = 1e-2, 1e-5, 1000


class ExactSubproblems(Subproblems):
    """Each subproblem's QP starts where its last has ended."""

    def __init__(self, search: Search, members: list[Bundle]) -> None:
        super().__init__(search, members)
        self.families = self.ranks.each(lambda: make_families(self.workload, members))
        self._family_at = {int(family.places[0]): family for family in self.families}
        self.priced, self._tangents = PricedSolver(self.workload), TangentSteps(self.workload)
        self._starts: dict[Family, Starts] = {}
        # Called with the solutions of iteration 0 and of every step.
        self.listener: Callable[[Family, Stack, Claims], None] = lambda *_: None

    def proximal_plan(self, place: int, terms: Terms) -> Floats | None:
        """Every family must be one subproblem."""
        [plan] = self._proximal(self._family_at[place], replace(terms, weights=terms.weights[None]))
        return None if np.isnan(plan).any() else plan

    def proximal_plans(self, terms: Terms) -> Floats:
        """Take step 5 for all local subproblems. One that fails gets NaN."""
        plans = np.empty_like(terms.weights)
        for family in self.families:
            own = replace(terms, weights=terms.weights[family.places])
            plans[family.places] = self._proximal(family, own)
        return plans

    @phase(Phase.subproblems)
    def solve_alone(self) -> tuple[Floats, Floats]:
        """Return each subproblem's own best plan, and the bound on its cost (iteration 0)."""
        count, first = len(self.members), self.workload.first
        centre = self.search.repair.nearest_allowed(np.zeros(first))
        found, bounds = [Solution(Status.FAILED)] * count, np.empty(count)

        def solve_all() -> None:
            for family in self.families:
                stack = family.stack()
                weights = np.zeros((len(stack), first))
                claims, bounds[family.places] = self.priced.solve(family, stack, weights)
                self.listener(family, stack, claims)
                for k, place in enumerate(family.places.tolist()):
                    if claims.outcomes[k] == Outcome.OPTIMAL:
                        found[place] = Solution(Status.OPTIMAL, claims.values[k, :first].copy())
                    else:
                        found[place] = self.optimise(place, self.program(place), Aim(), centre)

        self.ranks.each(solve_all)
        return self.plans_of(found, centre), bounds

    def _proximal(self, family: Family, terms: Terms) -> Floats:
        check_limits()
        self.workload.state.count_solves(family.scenarios)
        solver, stack, first = family.solver, family.stack(), self.workload.first
        if solver is None:
            claims = Claims.none(stack)
        else:
            if family not in self._starts:
                self._starts[family] = solver.starts_at(stack, terms.average)
            starts = self._starts[family]
            claims = solver.proximal(stack, terms.weights, terms.rho, terms.average, starts)
        for k in np.flatnonzero(claims.outcomes != Outcome.OPTIMAL).tolist():
            count_fallback(Fallback.subproblem_by_highs, solver is not None)
            claims.put(k, self._by_tangents(family, k, stack, terms))
        self.listener(family, stack, claims)
        is_solved = claims.outcomes == Outcome.OPTIMAL
        return np.where(is_solved[:, None], claims.values[:, :first], np.nan)

    def _by_tangents(self, family: Family, k: int, stack: Stack, terms: Terms) -> Solution:
        layout, own = family.layout, replace(terms, weights=terms.weights[k])
        share = _ACCURACY if layout.size > _SMALL else _ACCURACY_IF_SMALL
        place, tolerance = int(family.places[k]), share * self.search.unit_of_cost
        return self._tangents.solve(place, layout, stack.program(k), own, self.metric, tolerance)
