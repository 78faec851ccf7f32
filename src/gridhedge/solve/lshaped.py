"""The level-regularised, multi-cut L-shaped method, and the start that it gives other methods."""

from dataclasses import replace

import numpy as np

from gridhedge.arrays import Floats
from gridhedge.errors import InputError
from gridhedge.solve.highs import Solver, Status
from gridhedge.solve.search import Search
from gridhedge.solve.workload import Workload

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
    workload = search.workload
    plan = rough_plan(workload)
    if workload.count < _PILOT_FROM:
        return plan
    size = int(np.clip(workload.count // 10, 8, 200))
    sample = [(2 * k + 1) * workload.count // (2 * size) for k in range(size)]
    limits = replace(search.limits, gap=max(search.limits.gap, _PILOT_GAP), iterations=30)
    pilot = Search(workload, limits, sample=sample, groups=_PILOT_GROUPS)
    _descend(pilot, plan)
    if pilot.plan is None or pilot.bound == -np.inf:
        return plan
    search.reach = _PILOT_GAP
    return pilot.plan


def rough_plan(workload: Workload) -> Floats:
    """The problem's own guess, or else the plan for its first scenario alone."""

    def first_scenario() -> Floats:
        solver = Solver()
        if solver.solve(workload.within_stage(0).relaxed()) is Status.OPTIMAL:
            return solver.values[: workload.first]
        return np.zeros(workload.first)

    start = workload.problem.start
    return workload.ranks.on_root(first_scenario) if start is None else start


def _descend(search: Search, start: Floats) -> None:
    if search.plan is None:
        search.try_nearby(start)
    while not search.end_iteration():
        search.checkpoint()
        search.try_plan(search.promising(start if search.plan is None else search.plan))
    search.checkpoint()
