"""The multi-cut L-shaped method (Van Slyke and Wets 1969; Birge and Louveaux 1988).

1. Cost a plan on every scenario. The duals give an optimality cut for each group of scenarios and
   each block, and a feasibility cut where the plan is infeasible.
2. Solve the master over all cuts. Its value is the bound. Stop if the gap is reached.
3. Take a level step from the incumbent, and go to 1.
"""

from dataclasses import replace
from functools import partial

import numpy as np

from gridhedge.arrays import Floats
from gridhedge.errors import InputError
from gridhedge.solve.checked.linear import solve_lp
from gridhedge.solve.decompose.level import LevelSteps
from gridhedge.solve.decompose.search import Search
from gridhedge.solve.decompose.workload import Workload

_PILOT_FROM = 40  # scenarios
_PILOT_GAP = 0.004
_PILOT_GROUPS = 4


def solve_lshaped(search: Search) -> None:
    if search.workload.has_integer_recourse:
        raise InputError(
            "the L-shaped method needs a continuous second stage, and this one has integer "
            "variables; use --method ef or --method ph"
        )
    _descend(search, starting_plan(search))


def starting_plan(search: Search) -> Floats:
    """With many scenarios, the plan for a sample of them: its passes cost a tenth or less."""
    if search.plan is not None:
        return search.plan
    if search.start is not None:
        return search.start
    workload = search.workload
    plan = rough_plan(workload)
    if workload.count < _PILOT_FROM:
        return plan
    size = int(np.clip(workload.count // 10, 8, 200))
    sample = [(2 * k + 1) * workload.count // (2 * size) for k in range(size)]
    limits = replace(search.limits, gap=max(search.limits.gap, _PILOT_GAP), iterations=30)
    pilot = Search(workload, limits, sample=sample, groups=_PILOT_GROUPS)
    pilot.run(partial(_descend, start=plan))
    if pilot.plan is None or pilot.bound.value == -np.inf:
        return plan
    search.step_share = _PILOT_GAP
    return pilot.plan


def rough_plan(workload: Workload) -> Floats:
    """The problem's own guess, or else the plan for its first scenario alone."""

    def first_scenario() -> Floats:
        found = solve_lp(workload.within_stage(0))
        return np.zeros(workload.first) if found.point is None else found.point[: workload.first]

    start = workload.problem.start
    return workload.ranks.on_root(first_scenario) if start is None else start


def _descend(search: Search, start: Floats) -> None:
    steps = LevelSteps(search)
    if search.plan is None:
        search.try_nearby(start)
    while not search.end_iteration():
        search.checkpoint()
        steps.take(start if search.plan is None else search.plan)
    search.checkpoint()
