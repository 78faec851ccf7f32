"""The request to evaluate a plan, and its results for one scenario and for a batch."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from gridhedge.arrays import Floats, Mask
from gridhedge.solve.backends.highs import Status
from gridhedge.solve.checked.linear import Solution
from gridhedge.solve.checked.proof import FEASIBILITY
from gridhedge.solve.program import Stack
from gridhedge.solve.recourse.blocks import Cuts, Layout


@dataclass(frozen=True)
class Question:
    """A plan to evaluate in the scenarios, with the options of that evaluation."""

    plan: Floats
    # The terms of this plan's objective sum to this size at least. An error that is small beside
    # it is small, even in a scenario that costs nothing.
    objective_size: float = 0.0
    max_infeasible: float = np.inf  # a batch is given up once so many scenarios are infeasible
    tolerance: float = FEASIBILITY
    is_relaxed: bool = False  # whether to solve only the LP relaxations
    # Solutions from elsewhere, by scenario. One is kept if a limit stops its scenario's solve.
    known: Mapping[int, Floats] = field(default_factory=dict)
    solved: Mapping[int, Solution] = field(default_factory=dict)  # MIPs, for this very plan


@dataclass(frozen=True)
class Response:
    """One second stage's solution for a plan. `values` have been checked, and `cost` is theirs.

    Unless integers are the cause, an infeasible one has feasibility `cuts`. None of them is
    positive at a feasible plan, and some are positive at this one.
    """

    status: Status
    cost: float = np.inf
    cost_size: float = 0.0
    cuts: Cuts | None = None
    values: Floats | None = None
    duals: Floats | None = None  # of the relaxation
    is_proven: bool = True  # false if a cheaper solution may exist
    integer_bound: float = -np.inf  # on the cost, from branch and bound


@dataclass
class Answers:
    """The responses of a batch. Each array is [scenario, ...].

    The cuts of a scenario that is not solved have intercepts of minus infinity.
    """

    is_solved: Mask
    is_proven: Mask
    cost: Floats
    cost_size: Floats
    integer_bound: Floats
    values: Floats
    duals: Floats
    cuts: Floats  # [scenario, block, intercept then slopes]
    stage_cost: Floats  # [scenario, constant then the first stage's costs]
    # The feasibility cuts, by the scenario's place in the batch. None if integers are the cause.
    infeasible: dict[int, Cuts | None] = field(default_factory=dict)

    @staticmethod
    def of_lps(
        is_solved: Mask,
        cost: Floats,
        cost_size: Floats,
        values: Floats,
        duals: Floats,
        cuts: Floats,
        stage_cost: Floats,
    ) -> "Answers":
        is_proven, no_bound = np.ones(len(cost), bool), np.full(len(cost), -np.inf)
        return Answers(
            is_solved, is_proven, cost, cost_size, no_bound, values, duals, cuts, stage_cost
        )

    @staticmethod
    def unsolved(layout: Layout, stack: Stack) -> "Answers":
        count, first = len(stack), layout.first
        cuts = np.zeros((count, layout.blocks, 1 + first))
        cuts[:, :, 0] = -np.inf
        return Answers.of_lps(
            is_solved=np.zeros(count, bool),
            cost=np.zeros(count),
            cost_size=np.zeros(count),
            values=np.zeros(stack.cost.shape),
            duals=np.zeros(stack.row_lower.shape),
            cuts=cuts,
            stage_cost=stack.leading_costs(first),
        )

    def put_all(self, places: Mask, others: "Answers") -> None:
        """Take the answers of some of the batch's LPs, which have been solved apart."""
        for name in ("is_solved", "cost", "cost_size", "values", "duals", "cuts"):
            getattr(self, name)[places] = getattr(others, name)

    def put(self, place: int, response: Response) -> None:
        if response.status is Status.INFEASIBLE:
            self.infeasible[place] = response.cuts
            return
        self.is_solved[place], self.is_proven[place] = True, response.is_proven
        self.cost[place], self.cost_size[place] = response.cost, response.cost_size
        self.integer_bound[place] = response.integer_bound
        if response.values is not None:
            self.values[place] = response.values
        if response.duals is not None:
            self.duals[place] = response.duals
        if response.cuts is not None:
            self.cuts[place] = response.cuts.table(self.cuts.shape[1])
