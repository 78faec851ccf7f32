"""CVaR without joining a scenario's blocks (after Künzi-Bay and Mayer 2006).

With threshold t, a scenario adds rate x max(0, its cost - t), where rate = weight / (1 - alpha).
That does not change its second stage's answer. So the plain second stage is solved, and the excess
is one more block. Its cut is zero outside the tail, and in it the sum of all the other cuts.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from gridhedge.arrays import Floats
from gridhedge.solve.checked.proof import ROUNDING
from gridhedge.solve.decompose.batches import Batch
from gridhedge.solve.decompose.workload import Workload
from gridhedge.solve.program import Stack
from gridhedge.solve.recourse.answers import Answers, Question
from gridhedge.solve.recourse.blocks import Cuts
from gridhedge.solve.sources.risk import RiskAverse, tail_mean


@dataclass(frozen=True, eq=False, kw_only=True)
class TailWorkload(Workload):
    """The view with CVaR, for methods that only make passes. A plan ends in the threshold.

    `program` still has the row that joins the blocks, which the diagnosis of a failure needs.
    """

    problem: RiskAverse
    base: Workload

    @staticmethod
    def of(base: Workload, risk: RiskAverse) -> "TailWorkload":
        free, linked = np.array([np.inf]), np.pad(base.linked, (0, 1))
        linked[-1] = True
        changes: dict[str, Any] = {
            "problem": risk,
            "excess_rate": risk.weight / (1 - risk.alpha),
            "stage": base.stage.with_columns(np.array([risk.weight * risk.unit]), -free, free),
            "narrow_integers": np.append(base.narrow_integers, False),
            "units": np.append(base.units, 1.0),
            "linked": linked,
        }
        return TailWorkload(base=base, **vars(base) | changes)

    @property
    def risk_neutral(self) -> Workload:
        return self.base

    def objective(self, costs: Floats, probability: Floats) -> float:
        """Return the objective at the best threshold."""
        counts = probability > 0
        every = np.hstack(self.ranks.gather(np.array([costs[counts], probability[counts]])))
        tail = tail_mean(every[0], every[1], self.problem.alpha)
        return self.base.objective(costs, probability) + self.problem.weight * tail

    def answer(self, batch: Batch, asked: Question, stack: Stack | None = None) -> Answers:
        """The base makes its own stack, since this view's has the row that joins the blocks."""
        answers = self.base.answer(batch, replace(asked, plan=asked.plan[:-1]))
        return self._with_excess(answers, np.append(1, asked.plan))

    def answer_along_ray(self, batch: Batch, asked: Question) -> Answers:
        answers = self.base.answer_along_ray(batch, replace(asked, plan=asked.plan[:-1]))
        return self._with_excess(answers, np.append(0, asked.plan))

    def _with_excess(self, plain: Answers, point: Floats) -> Answers:
        """Add the excess's cost and cut. `point` is the weight of constants, and then the plan."""
        count, blocks, _ = plain.cuts.shape
        stage_cost = np.column_stack([plain.stage_cost, np.full(count, -self.problem.unit)])
        stage_size = np.abs(stage_cost) @ np.abs(point)
        excess = plain.cost + stage_cost @ point
        in_tail = plain.is_solved & (excess > 0)
        cuts = np.zeros((count, self.blocks, 1 + self.first))
        cuts[:, :blocks, :-1] = plain.cuts
        total = cuts.sum(axis=1) + stage_cost
        total[:, 0] -= ROUNDING * stage_size
        cuts[in_tail, -1] = self.excess_rate * total[in_tail]
        return replace(
            plain,
            cost=plain.cost + self.excess_rate * in_tail * excess,
            cost_size=plain.cost_size + self.excess_rate * in_tail * (plain.cost_size + stage_size),
            cuts=cuts,
            stage_cost=stage_cost,
            infeasible={
                place: own and Cuts(own.intercept, np.pad(own.slope, ((0, 0), (0, 1))))
                for place, own in plain.infeasible.items()
            },
        )
