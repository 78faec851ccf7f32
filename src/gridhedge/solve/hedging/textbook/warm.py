"""The warm textbook form: exact steps on single scenarios, with plans and a bound from cuts."""

import numpy as np

from gridhedge.arrays import Floats
from gridhedge.solve.hedging.assessor import Assessor
from gridhedge.solve.hedging.subproblems import NOISE, balancing, single_scenarios
from gridhedge.solve.hedging.textbook.exact import ExactSubproblems
from gridhedge.solve.hedging.textbook.families import Family
from gridhedge.solve.kernel.library import Outcome
from gridhedge.solve.kernel.subproblems import Claims
from gridhedge.solve.program import Stack
from gridhedge.solve.search.search import Search

_SMOOTHING_STEP = 10  # the step size of the proximal problem whose multipliers give first weights
_LEAST_DECREASE = 1e-3  # of the allowed gap, for a plan to be tried


class WarmHedging(ExactSubproblems):
    """The duals of a scenario's own rows give cuts, whatever was added to it. They prove the bound.

    Each batch must be one scenario.
    """

    def __init__(self, search: Search) -> None:
        self._batches = sorted(search.workload.batches, key=lambda batch: batch.members[0])
        super().__init__(search, single_scenarios(search.workload))
        self._assessor, self.listener = Assessor(search), self._keep_cuts
        self.rho_factor = self.settings.ph_rho_scenarios
        self._spread = 3  # the primal residual that rho aims at, in moves of the average

    def start(self, plan: Floats | None) -> tuple[Floats, Floats]:
        if plan is None:
            plans, _ = self.solve_alone()
            self.search.evaluate_near(self.expected(plans))
            return plans, np.zeros_like(plans)
        plan = self.search.evaluate_near(plan)
        # Good weights can do with a lower rho.
        self.rho_factor, self._spread = self.rho_factor / 2, 2 * self._spread
        return np.tile(plan, (len(self.members), 1)), -self._slopes(plan)

    def assess(self, plans: Floats, average: Floats, weights: Floats) -> bool:
        search, assessor = self.search, self._assessor
        if self.best.plan is None or search.model.cost(average) == -np.inf:
            search.evaluate_near(average)
        else:
            plan, predicted = assessor.most_promising(plans, average)
            if predicted > _LEAST_DECREASE * self.search.unit_of_cost:
                search.try_step(plan, predicted, least_share=0.0)
            assessor.raise_bound()
        search.solve_master()
        return False

    def rho_change(self, rho: Floats, residual: Floats, move: Floats) -> Floats:
        return balancing(residual, self._spread * move, NOISE * self.metric.size)

    def _slopes(self, plan: Floats) -> Floats:
        """Return a subgradient of each scenario's cost at a plan.

        At a kink there are many. The multipliers of a proximal step pick those that fit together.
        """
        search, workload, model = self.search, self.workload, self.search.model
        if self.best.plan is None or model.cost(plan) == -np.inf:
            return np.zeros((len(self.members), workload.first))
        near = search.around(plan).proximal_point(_SMOOTHING_STEP)
        multipliers = model.active_at(plan) if near is None else near.multipliers
        costs = np.array([workload.program(k).cost[: workload.first] for [k] in self.members])
        return costs + self._assessor.slopes(multipliers, [[batch] for batch in self._batches])

    def _keep_cuts(self, family: Family, stack: Stack, claims: Claims) -> None:
        """Keep the cuts that a scenario's duals give."""
        if claims.outcomes[0] != Outcome.OPTIMAL:
            return
        batch, layout, pool = self._batches[family.places[0]], family.layout, self.search.pool
        cuts = layout.cuts(stack.joined(), claims.duals[0], claims.values[0]).table(layout.blocks)
        cuts = self.workload.weighted_cuts(batch.probability, cuts[None])
        pool.add(pool.clusters_of(batch), cuts, np.isfinite(cuts[:, :, 0]))
