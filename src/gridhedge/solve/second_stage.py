"""One scenario's second-stage values and duals under a plan, by the user's names."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from gridhedge.arrays import Floats
from gridhedge.solve.backends.highs import Status
from gridhedge.solve.checked.conflicts import scenario_error
from gridhedge.solve.checked.linear import solve_lp
from gridhedge.solve.decompose.workload import SAVED_PLAN_TOLERANCE
from gridhedge.solve.program import Problem, tidied


@dataclass(frozen=True)
class SecondStage:
    """A dual is the change in the scenario's own objective for each unit of a constraint's side.

    The plan is held fixed, and so are the second stage's integers. Constraints on the first stage
    alone are left out. The duals are NaN if the scenario is unbounded, as one of no weight may be.
    """

    variables: Sequence[str]
    values: Floats
    constraints: Sequence[str]
    duals: Floats

    @property
    def duals_by_name(self) -> dict[str, float]:
        return dict(zip(self.constraints, self.duals.tolist(), strict=True))


def second_stage(
    problem: Problem,
    index: int,
    plan: Floats,
    values: Floats | None = None,
    duals: Floats | None = None,
) -> SecondStage:
    """Return a scenario's solution, and solve its LP unless `values` and their `duals` are given.

    With integers, `values` must be given. They are those of all columns, the plan's included.
    """
    program, labels, first = tidied(problem.program(index)), problem.labels(index), len(plan)
    is_own = abs(program.matrix[:, first:]).sum(axis=1) > 0
    if values is None or duals is None or program.integer[first:].any():
        is_held = program.integer | (np.arange(len(program.cost)) < first)
        at = np.pad(plan, (0, len(is_held) - first)) if values is None else values
        fixed = replace(
            program.holding(is_held, at),
            row_lower=np.where(is_own, program.row_lower, -np.inf),
            row_upper=np.where(is_own, program.row_upper, np.inf),
        )
        found = solve_lp(fixed)
        if found.status is Status.INFEASIBLE:
            found = solve_lp(fixed, tolerance=SAVED_PLAN_TOLERANCE)
        duals = found.duals
        if found.status is Status.UNBOUNDED:
            found, duals = solve_lp(fixed.costless()), np.full(len(is_own), np.nan)
        if found.point is None or duals is None:
            raise scenario_error(problem.names[index], fixed, labels, found, " under this plan")
        values = found.point if values is None else values
    sign = -1.0 if problem.maximise else 1.0
    return SecondStage(
        variables=labels.columns[first:],
        values=values[first:] + 0.0,  # no negative zeros
        constraints=[labels.rows[row] for row in np.flatnonzero(is_own).tolist()],
        duals=sign * duals[is_own] + 0.0,
    )
