"""CVaR without joining a scenario's blocks (after Künzi-Bay and Mayer 2006).

With threshold t, a scenario adds rate x max(0, its cost - t), where rate = weight / (1 - alpha).
That does not change its second stage's answer. So the plain second stage is solved, and the excess
is one more block. Its cut is zero outside the tail, and in it the sum of all the other cuts.
"""

from dataclasses import replace

import numpy as np

from gridhedge.arrays import Floats
from gridhedge.solve.checked.proof import ROUNDING
from gridhedge.solve.decompose.batches import Batch
from gridhedge.solve.decompose.workload import Workload
from gridhedge.solve.recourse.answers import Answers, Question
from gridhedge.solve.recourse.blocks import Cuts
from gridhedge.solve.sources.risk import RiskAverse, tail_mean


class TailWorkload(Workload):
    """For methods that only make passes. A plan ends in the threshold, and answers are `plain`'s.

    `program` still has the row that joins the blocks, which the diagnosis of a failure needs.
    """

    def __init__(self, plain: Workload, problem: RiskAverse) -> None:
        vars(self).update(vars(plain))
        self._plain, self.problem, self._unit = plain, problem, problem.unit
        self._risk = problem
        self.first, self.blocks = plain.first + 1, plain.blocks + 1
        self.excess_rate = problem.weight / (1 - problem.alpha)
        free = np.array([np.inf])
        self.stage = plain.stage.with_columns(np.array([problem.weight * self._unit]), -free, free)
        self.switches = np.append(plain.switches, False)
        self.units = np.append(plain.units, 1.0)
        self.linked = np.pad(plain.linked, (0, 1))
        self.linked[-1] = True

    @property
    def plain(self) -> Workload:
        return self._plain

    def objective(self, costs: Floats, probability: Floats) -> float:
        """At the best threshold."""
        counts = probability > 0
        every = np.hstack(self.ranks.gather(np.array([costs[counts], probability[counts]])))
        tail = tail_mean(every[0], every[1], self._risk.alpha)
        return super().objective(costs, probability) + self._risk.weight * tail

    def answer(self, batch: Batch, asked: Question) -> Answers:
        answers = self.plain.answer(batch, replace(asked, plan=asked.plan[:-1]))
        return self._with_excess(answers, np.append(1, asked.plan))

    def answer_far_along(self, batch: Batch, asked: Question) -> Answers:
        answers = self.plain.answer_far_along(batch, replace(asked, plan=asked.plan[:-1]))
        return self._with_excess(answers, np.append(0, asked.plan))

    def _with_excess(self, plain: Answers, point: Floats) -> Answers:
        """`point` is the weight of constants, and then the plan."""
        count, blocks, _ = plain.cuts.shape
        stage_cost = np.column_stack([plain.stage_cost, np.full(count, -self._unit)])
        stage_size = np.abs(stage_cost) @ np.abs(point)
        excess = plain.cost + stage_cost @ point
        in_tail = plain.is_solved & (excess > 0)
        cuts = np.zeros((count, self.blocks, 1 + self.first))
        cuts[:, :blocks, :-1] = plain.cuts
        whole = cuts.sum(axis=1) + stage_cost
        whole[:, 0] -= ROUNDING * stage_size
        cuts[in_tail, -1] = self.excess_rate * whole[in_tail]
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
