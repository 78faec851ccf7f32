"""Judge a saved plan: on other scenarios, against their optimum, and against simpler plans."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np

from gridhedge.arrays import Floats
from gridhedge.errors import InputError
from gridhedge.jobs.job import EvaluateJob
from gridhedge.jobs.judging.freshness import repetition
from gridhedge.jobs.problems import StoredProblem, digest_of, make_problem
from gridhedge.jobs.record import Outcome
from gridhedge.jobs.tables import ScenarioTables
from gridhedge.power.scenarios.draws import draws_are_known
from gridhedge.runtime.mpi import Ranks
from gridhedge.solve.decompose.sharing import make_workload
from gridhedge.solve.decompose.workload import SAVED_PLAN_TOLERANCE, Workload
from gridhedge.solve.methods import evidence
from gridhedge.solve.multistage.evaluation import evaluate_policy
from gridhedge.solve.multistage.nodes import NodeSolver
from gridhedge.solve.multistage.solving import best_policy_after, refusal
from gridhedge.solve.result import Result, evaluate_in_full
from gridhedge.solve.settings import Settings
from gridhedge.solve.tree.tree import Tree, tree_of
from gridhedge.store.policy import policy_for


def evaluate(job: EvaluateJob, ranks: Ranks) -> Outcome:
    saved = job.plan
    problem = make_problem(job.spec, ranks, saved.reference, list(saved.variables), saved_plan=True)
    settings = Settings(cvar_weight=job.spec.cvar_weight, cvar_alpha=job.spec.cvar_alpha)
    if (tree := tree_of(problem)) is not None:
        return _on_a_tree(job, problem, tree, settings, ranks)
    if saved.policy is not None:
        raise InputError(f"{job.source / 'plan.json'}, policy: the problem now has two stages")
    workload = make_workload(problem, ranks, settings)
    plan = _checked_plan(job, workload)
    data = digest_of(problem, ranks).rounded
    _check_data(job, data, ranks)
    seen = _fitted_sample(job, problem)
    extras: dict[str, Any] = {}
    if cause := _repetition(job, problem, seen):
        if job.fresh:
            raise InputError(f"--fresh: {job.spec.module} gives no fresh scenarios: {cause}")
        extras["repeats_fitted_scenarios"] = True
    if job.solved_bounds is not None:
        extras["uncertainty"] = _value_of_uncertainty(workload, job.solved_bounds, problem)
    if job.gap_batches:
        estimate = partial(_optimality_gap, job, problem, plan, seen, ranks)
        extras["optimality_gap"] = ranks.sparing(estimate)
    tables = ScenarioTables(job.spec, job.hourly, job.second_stage)
    result = evaluate_in_full(workload, plan, observers=[tables])
    if job.spec.is_sample and not cause:
        extras |= _out_of_sample(result)
    return Outcome(job.spec, problem, result, tables, data, saved.fitted, extras)


def _on_a_tree(
    job: EvaluateJob, problem: StoredProblem, tree: Tree, settings: Settings, ranks: Ranks
) -> Outcome:
    """A policy has decisions only for its own tree's nodes, so no other scenarios can be taken."""
    saved = job.plan
    asked = {"--value": job.solved_bounds, "--gap-batches": job.gap_batches, "--fresh": job.fresh}
    for name, value in (asked | {"evaluating on other scenarios": job.spec != saved.spec}).items():
        if value:
            raise refusal(name, tree)
    data = digest_of(problem, ranks).rounded
    _check_data(job, data, ranks)
    plan = _saved_values(job, problem.first_stage)
    if saved.policy is None:  # the extensive form was killed, which saves only the root's decisions
        policy = best_policy_after(plan, tree, settings, ranks)
    else:
        policy = policy_for(tree, plan, saved.policy, f"{job.source / 'plan.json'}, policy")
    result, _ = evaluate_policy(problem, NodeSolver(tree, ranks, settings), policy)
    tables = ScenarioTables(job.spec, job.hourly, job.second_stage)
    tables.observe_policy(problem, result, ranks)
    return Outcome(job.spec, problem, result, tables, data, saved.fitted)


def _out_of_sample(result: Result) -> dict[str, Any]:
    """Return a confidence interval, for equally likely scenarios that the plan has never seen."""
    costs = result.costs
    if len(costs) < 2 or np.ptp(result.probability) > 1e-12:
        return {}
    return {
        "out_of_sample": {
            "confidence": evidence.CONFIDENCE,
            "interval": evidence.mean_interval(costs),
            "standard_deviation": float(costs.std(ddof=1)),
            "percentiles": {str(p): float(np.percentile(costs, p)) for p in (5, 25, 50, 75, 95)},
        }
    }


def _check_data(job: EvaluateJob, data: str, ranks: Ranks) -> None:
    """Where the run's own scenarios are asked for, they must be what they were."""
    spec, saved = job.spec, job.plan
    if spec != saved.spec or data == saved.data:
        return
    place = job.source / "plan.json"
    if spec.case is not None and spec.is_sample and not draws_are_known():
        raise InputError(
            f"{place}: NumPy {np.__version__} draws other scenarios from the seed than this run "
            "had. Use the version in its summary.json, or draw new ones with --fresh"
        )
    if saved.data is None:
        return
    change = f"{place}: the scenarios' data are no longer those of this run"
    if job.solved_bounds is not None:
        raise InputError(f"{change}, so its bounds do not hold and --value needs a new solve")
    ranks.warn(f"{change}. The plan is evaluated on the data as they are now")


def _fitted_sample(job: EvaluateJob, problem: StoredProblem) -> dict[str, str]:
    """The names and digests of a module's scenarios that the plan was solved for."""
    fitted = job.plan.fitted
    if fitted is None or job.spec.module is None:
        return {}
    if fitted.scenarios is not None:
        return fitted.scenarios
    # Release 0.1 stored none, so they are built again.
    if job.spec.skip == fitted.first and len(problem.names) == fitted.count:
        return problem.sample() or {}
    return problem.resampled(fitted.count, fitted.first).sample() or {}


def _repetition(job: EvaluateJob, problem: StoredProblem, seen: dict[str, str]) -> str | None:
    """How the evaluated scenarios repeat the fitted ones, if they do."""
    if (sample := problem.sample()) is not None:
        return repetition(seen, sample)
    fitted, size = job.plan.fitted, job.spec.sample_size
    if fitted is not None and size is not None and fitted.overlaps(job.spec, size):
        return "they have the same seed and numbers"
    return None


def _optimality_gap(
    job: EvaluateJob, problem: StoredProblem, plan: Floats, seen: dict[str, str], ranks: Ranks
) -> dict[str, Any]:
    assert job.gap_batches is not None
    asked, fitted, seen = job.gap_batch_size, job.plan.fitted, dict(seen)
    # Past the evaluated scenarios and past the fitted ones.
    first = max(job.spec.skip + len(problem.names), fitted.first + fitted.count if fitted else 0)
    sizes: list[int] = []

    def batch(number: int) -> Workload:
        drawn = problem.resampled(asked, first + sum(max(size, asked) for size in sizes))
        workload = make_workload(drawn, ranks)
        if (sample := drawn.sample()) is not None:
            if cause := repetition(seen, sample):
                raise InputError(
                    f"--gap-batches: {job.spec.module} gives no fresh scenarios for batch "
                    f"{number + 1}: {cause}"
                )
            seen.update(sample)
        sizes.append(workload.count)
        return workload

    estimate, limit = evidence.optimality_gap(plan, batch, job.gap_batches)
    if set(sizes) != {asked}:
        found = ", ".join(map(str, sorted(set(sizes))))
        ranks.warn(f"batches of {asked} scenarios were asked for, and the module gave {found}")
    return {
        "estimate": estimate,
        "upper_limit": limit,
        "confidence": evidence.CONFIDENCE,
        "batches": job.gap_batches,
        "batch_size": min(sizes),
        "batch_sizes": sizes,
    }


def _value_of_uncertainty(
    workload: Workload, solved: tuple[float, float], problem: StoredProblem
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


def _saved_values(job: EvaluateJob, names: Sequence[str]) -> Floats:
    if odd := sorted(set(names) ^ set(saved := job.plan.variables)):
        fault = "missing" if odd[0] in names else "unknown"
        raise InputError(f"{job.source / 'plan.json'}, variables: {odd[0]} is {fault}")
    return np.array([saved[name] for name in names])


def _checked_plan(job: EvaluateJob, workload: Workload) -> Floats:
    names, stage = workload.problem.first_stage, workload.stage
    place, plan = f"{job.source / 'plan.json'}, variables", _saved_values(job, names)
    if workload.allows(plan):
        return plan
    outside = np.maximum(stage.lower - plan, plan - stage.upper)
    outside = np.maximum(outside, stage.integer * np.abs(plan - np.rint(plan)))
    outside /= np.maximum(np.abs(plan), workload.units)
    if outside[j := int(outside.argmax())] > SAVED_PLAN_TOLERANCE:
        kind = "an integer" if stage.integer[j] else "a value"
        allowed = f"{kind} from {stage.lower[j]:g} to {stage.upper[j]:g}"
        raise InputError(f"{place}: {names[j]} is {plan[j]:g}, not {allowed}")
    activity = stage.matrix @ plan
    row = int(np.maximum(stage.row_lower - activity, activity - stage.row_upper).argmax())
    involved = ", ".join(names[j] for j in stage.matrix[[row]].indices[:4])
    raise InputError(f"{place}: the plan breaks a first-stage constraint on {involved}")
