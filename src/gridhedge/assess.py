"""Judge a saved plan: on other scenarios, against their optimum, and against simpler plans."""

from typing import Any

import numpy as np

from gridhedge.arrays import Floats
from gridhedge.errors import InputError
from gridhedge.jobs import EvaluateJob
from gridhedge.problems import make_problem
from gridhedge.results.record import Outcome
from gridhedge.solve import evidence
from gridhedge.solve.mpi import Ranks
from gridhedge.solve.workload import SAVED_PLAN_TOLERANCE, Workload


def evaluate(job: EvaluateJob, ranks: Ranks) -> Outcome:
    problem = make_problem(job.spec, ranks, job.plan.reference)
    workload = Workload(problem, ranks)
    plan = _checked_plan(job, workload)
    extras: dict[str, Any] = {}
    if job.solved_bounds is not None:
        extras["uncertainty"] = _value_of_uncertainty(workload, job.solved_bounds, problem)
    if job.gap_batches:
        size, fitted = job.gap_batch_size, job.plan.fitted
        # Past the evaluated scenarios and past the fitted ones.
        first = max(job.spec.skip + workload.count, fitted.first + fitted.count if fitted else 0)
        estimate, limit = evidence.optimality_gap(
            plan,
            lambda n: Workload(problem.resampled(size, first + n * size), ranks),
            job.gap_batches,
        )
        extras["optimality_gap"] = {
            **{"estimate": estimate, "upper_limit": limit, "confidence": evidence.CONFIDENCE},
            **{"batches": job.gap_batches, "batch_size": size},
        }
    return Outcome(workload, plan, "evaluated", "evaluate", extras=extras)


def _value_of_uncertainty(
    workload: Workload, solved: tuple[float, float], problem: Any
) -> dict[str, list[float] | None]:
    """Each measure as the least and the greatest value that the solves' gaps allow."""
    sign = workload.sign
    low, high = sorted(sign * bound for bound in solved)
    seen = evidence.wait_and_see(workload)
    mean = evidence.cost_of_planning_for(workload, problem.mean_program)
    return {
        "wait_and_see": sorted([seen.low * sign, seen.high * sign]),
        "stochastic": list(solved),
        "mean_value_plan": None if mean is None else [mean * sign] * 2,
        "evpi": [max(low - seen.high, 0), max(high - seen.low, 0)],
        "vss": None if mean is None else [max(mean - high, 0), max(mean - low, 0)],
    }


def _checked_plan(job: EvaluateJob, workload: Workload) -> Floats:
    names, stage, saved = workload.problem.first_stage, workload.stage, job.plan.variables
    place = f"{job.source / 'plan.json'}, variables"
    if odd := sorted(set(names) ^ set(saved)):
        raise InputError(f"{place}: {odd[0]} is {'missing' if odd[0] in names else 'unknown'}")
    plan = np.array([saved[name] for name in names])
    if workload.allows(plan):
        return plan
    outside = np.maximum(stage.lower - plan, plan - stage.upper)
    outside = np.maximum(outside, stage.integer * np.abs(plan - np.rint(plan)))
    outside /= np.maximum(np.abs(plan), workload.units)
    if outside[j := int(outside.argmax())] > SAVED_PLAN_TOLERANCE:
        kind = "a whole number" if stage.integer[j] else "a value"
        allowed = f"{kind} from {stage.lower[j]:g} to {stage.upper[j]:g}"
        raise InputError(f"{place}: {names[j]} is {plan[j]:g}, not {allowed}")
    activity = stage.matrix @ plan
    row = int(np.maximum(stage.row_lower - activity, activity - stage.row_upper).argmax())
    involved = ", ".join(names[j] for j in stage.matrix[[row]].indices[:4])
    raise InputError(f"{place}: the plan breaks a first-stage constraint on {involved}")
