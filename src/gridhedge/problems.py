"""From what the user asked for to the problem that the methods solve."""

from typing import TYPE_CHECKING

import numpy as np

from gridhedge.jobs import Spec
from gridhedge.model.inputs import Setting
from gridhedge.planning import PlanningProblem, reference_plan
from gridhedge.solve.mpi import Ranks
from gridhedge.solve.program import Problem
from gridhedge.solve.risk import RiskAverse

if TYPE_CHECKING:
    from gridhedge.solve.module import ModuleProblem

Reference = dict[str, list[float]]


def make_problem(
    spec: Spec, ranks: Ranks, reference: Reference | None = None
) -> "PlanningProblem | ModuleProblem":
    """Without a saved reference plan, rank 0 finds one, so that all ranks use the same."""
    if (module := spec.module) is not None:
        from gridhedge.solve.module import ModuleProblem  # it imports mpi-sppy, which is slow

        count, arguments = spec.sample_size, spec.module_args
        return ranks.each(lambda: ModuleProblem(module, count, arguments, spec.skip))
    case = spec.case
    assert case is not None
    capacity = {name: np.array(mw) for name, mw in reference.items()} if reference else None
    if capacity is None and spec.switches.dynamic_tariff:
        capacity = ranks.on_root(lambda: reference_plan(case))
    return PlanningProblem(Setting(case, spec.switches, capacity), spec.scenario_set(), spec.fixed)


def with_risk(problem: Problem, spec: Spec) -> Problem:
    return RiskAverse(problem, spec.cvar_weight, spec.cvar_alpha) if spec.cvar_weight else problem


def reference_of(problem: Problem) -> Reference | None:
    if isinstance(problem, PlanningProblem) and problem.setting.reference is not None:
        return {name: mw.tolist() for name, mw in problem.setting.reference.items()}
    return None
