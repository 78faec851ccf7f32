"""Check the final plan on every scenario, and state what has been proven of it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Protocol

import numpy as np

from gridhedge.arrays import Floats
from gridhedge.runtime.progress import Progress
from gridhedge.solve.checked.conflicts import listed
from gridhedge.solve.decompose.batches import Batch
from gridhedge.solve.decompose.verification import verified_answers
from gridhedge.solve.decompose.workload import Workload
from gridhedge.solve.gaps import Bound, absolute_target, is_reached, relative_gap
from gridhedge.solve.hedging.weights import Weights
from gridhedge.solve.limits import Limits
from gridhedge.solve.multicut.reuse import KeptCuts
from gridhedge.solve.program import Dimensions, Hooks
from gridhedge.solve.recourse.answers import Answers
from gridhedge.solve.second_stage import second_stage
from gridhedge.solve.sources.risk import tail_mean
from gridhedge.solve.statistics import Phase, Statistics, phase
from gridhedge.solve.tree.policy import Policy
from gridhedge.solve.tree.tree import Tree


class Observer(Protocol):
    """Sees each local batch's checked answers to the final plan, to make tables of them."""

    @property
    def needs_duals(self) -> bool: ...

    def observe(self, workload: Workload, plan: Floats, batch: Batch, answers: Answers) -> None: ...


@dataclass(frozen=True, kw_only=True)
class Result:
    """A plan with its objective and proof, in the user's sense. Every rank has the same.

    Only `weights` and `integer_values` are those of the rank's own scenarios.
    """

    plan: Floats
    objective: float  # expected + CVaR's weight x cvar
    expected: float
    cvar: float
    costs: Floats  # each scenario's objective
    probability: Floats
    dimensions: Dimensions
    integer_values: Mapping[int, Floats]  # by scenario, where the second stage has integers
    status: str = "evaluated"
    method: str = "evaluate"
    method_reason: str | None = None  # why gridhedge chose it
    hedging_form: str | None = None
    bound: float | None = None  # proven
    bound_from: str | None = None
    gap: float | None = None
    target_gap: float | None = None
    target_abs_gap: float | None = None
    history: Sequence[Progress] = ()
    weights: Weights | None = None
    tree: Tree | None = None  # of more than two stages
    policy: Policy | None = None
    cuts: KeptCuts | None = None
    statistics: Statistics = field(default_factory=Statistics)

    def with_proof(self, bound: Bound, cost_size: float, limits: Limits, sign: float) -> "Result":
        """Add a search's bound, and judge the status by the objective that is reported."""
        cost, status = sign * self.objective, self.status
        bound = bound.checked_against(cost, cost_size, sign)
        if is_reached(limits, bound.value, cost, cost_size):
            status = "converged"
        elif status == "converged":
            status = "stalled"
        abs_gap = absolute_target(limits, cost_size)
        result = replace(self, status=status, target_gap=limits.gap, target_abs_gap=abs_gap)
        if bound.value == -np.inf:
            return result
        gap = relative_gap(bound.value, cost)
        return replace(result, bound=sign * bound.value, bound_from=bound.origin, gap=gap)


@phase(Phase.results)
def evaluate_in_full(
    workload: Workload,
    plan: Floats,
    known: Mapping[Batch, Answers] | None = None,
    observers: Sequence[Observer] = (),
) -> Result:
    """Return a plan's result without a bound. `known` answers are checked, and not solved again."""
    ranks, problem = workload.ranks, workload.problem
    settings, sign = workload.settings, workload.sign
    hooks = problem if isinstance(problem, Hooks) and problem.has_denouement else None
    own, unproven, values = np.zeros((workload.count, 2)), list[int](), dict[int, Floats]()

    def work() -> None:
        for batch, answers in verified_answers(workload, plan, known):
            own[batch.members] = np.c_[answers.cost, batch.probability]
            unproven.extend(batch.members[~answers.is_proven & (batch.probability > 0)].tolist())
            if hooks or workload.has_integer_recourse:
                values.update(zip(batch.members.tolist(), answers.values, strict=True))
            for observer in observers:
                observer.observe(workload, plan, batch, answers)

    ranks.each(work)
    if names := ranks.gather_in_order({index: problem.names[index] for index in unproven}):
        ranks.warn(
            f"the second stage of {listed(names)} was not solved to a proven optimum, so the plan "
            "may be better than its objective says"
        )
    if hooks:
        hooks.denouement(values, lambda k: second_stage(problem, k, plan, values[k]).duals_by_name)
    cost, probability = ranks.sum(own).T
    expected, tail = float(probability @ cost), tail_mean(cost, probability, settings.cvar_alpha)
    whole = workload.survey.second_stages + Dimensions.of(workload.stage)
    return Result(
        plan=plan,
        objective=sign * (expected + settings.cvar_weight * tail),
        expected=sign * expected,
        cvar=sign * tail,
        costs=sign * cost,
        probability=probability,
        dimensions=Dimensions(*whole.tolist()),
        integer_values=values if workload.has_integer_recourse else {},
    )
