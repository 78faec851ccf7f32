"""Cost the final plan once more on every scenario, and write the run from that pass."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, field, fields
from pathlib import Path
from typing import IO, TYPE_CHECKING, Any

import numpy as np

from gridhedge.arrays import Floats
from gridhedge.jobs.job import EvaluateJob, Job
from gridhedge.jobs.problems import AnyProblem, reference_of
from gridhedge.runtime.machine import peak_memory_mb, versions
from gridhedge.runtime.progress import OF_HEDGING, Progress
from gridhedge.sheets import csv_text
from gridhedge.solve.checked.conflicts import listed
from gridhedge.solve.decompose.batches import Batch
from gridhedge.solve.decompose.workload import Workload
from gridhedge.solve.gaps import Bound, absolute_target, is_reached, relative_gap
from gridhedge.solve.hedging.controls import Weights
from gridhedge.solve.limits import Limits
from gridhedge.solve.methods.evidence import CONFIDENCE, mean_interval
from gridhedge.solve.recourse.answers import Answers
from gridhedge.solve.sources.risk import tail_mean
from gridhedge.store.folder import RunFolder, writing
from gridhedge.store.plan import Fitted, Plan, write_plan
from gridhedge.store.run import write_json

if TYPE_CHECKING:
    from gridhedge.power.result_tables import CaseTables

_MOST_DISPUTED = 10
Texts = dict[str, tuple[str, str]]  # table name: its header, and one scenario's rows


@dataclass(frozen=True)
class Proof:
    """A solve's bound, and what is needed to judge it against the final pass's objective."""

    bound: Bound
    cost_size: float
    limits: Limits


@dataclass(frozen=True)
class Outcome:
    problem: AnyProblem
    workload: Workload
    plan: Floats
    status: str  # the search's; the run's is set from the numbers that are written
    method: str
    data: str  # the digest of the scenarios
    fitted: Fitted | None
    method_reason: str | None = None  # why gridhedge chose it
    proof: Proof | None = None  # none for an evaluation
    is_unfinished: bool = False  # further signal passes were asked for
    answers: Mapping[Batch, Answers] = field(default_factory=dict)  # see `Workload.final_answers`
    history: Sequence[Progress] = ()
    weights: Weights | None = None
    extras: Mapping[str, Any] = field(default_factory=dict)  # for summary.json


def record_run(job: Job, outcome: Outcome, folder: RunFolder, limits: Limits) -> None:
    ranks = outcome.workload.ranks
    problem, tables = outcome.problem, _case_tables(job, outcome)

    # Each rank solves and formats its scenarios at once. Then rank 0 writes them as they arrive.
    costs, texts, unproven = ranks.each(lambda: _final_pass(outcome, tables))
    if names := [problem.names[index] for own in ranks.gather(unproven) for index in own]:
        ranks.warn(
            f"the second stage of {listed(names)} was not solved to a proven optimum, so the plan "
            "may be better than its objective says"
        )
    incoming = ranks.stream(texts)
    if not ranks.is_root:
        list(incoming)
    ranks.on_root(lambda: _write_scenarios(incoming, folder))
    by_rank = ranks.collect(costs)
    parts = [] if tables is None else ranks.collect(tables.cost_parts())
    own = {} if tables is None else tables.of_plan() | {"expected": tables.expected(ranks.sum)}
    weights = (
        []
        if outcome.weights is None
        else ranks.collect(_weights_text(outcome.weights, ranks.is_root))
    )
    memory = float(ranks.sum(np.array([peak_memory_mb()]))[0])

    def finish() -> None:
        cost, probability = np.concatenate(by_rank).T
        history = {f.name: [getattr(p, f.name) for p in outcome.history] for f in fields(Progress)}
        if outcome.method != "ph" and np.isnan(history["rho"]).all():
            history = {name: own for name, own in history.items() if name not in OF_HEDGING}
        by_scenario = {"scenario": problem.names, "probability": probability, "objective": cost}
        split = {
            name: np.concatenate([own[name] for own in parts]) for name in next(iter(parts), ())
        }
        by_scenario |= split
        files = {name: csv_text.table(columns) for name, columns in own.items()}
        files["convergence"] = csv_text.table(history, noise=0)
        files["scenario_costs"] = csv_text.table(by_scenario, noise=0)
        if weights:
            files["weights"] = "".join(weights)
        with writing(folder.path):
            for name, text in files.items():
                (folder.draft / f"{name}.csv").write_text(text, encoding="utf-8")
            _write_plan(job, outcome, folder.draft)
            summary = _summary(job, outcome, cost, probability)
            if split:
                summary["cost_split"] = {
                    name: float(probability @ own) for name, own in split.items()
                }
            summary |= {"seconds": limits.elapsed, "peak_memory_mb": memory, "versions": versions()}
            write_json(folder.draft / "summary.json", summary)
        folder.commit()

    ranks.on_root(finish)


def writes_hours(job: Job) -> bool:
    return job.spec.case is not None and (job.hourly or job.spec.sample_size is None)


def _case_tables(job: Job, outcome: Outcome) -> "CaseTables | None":
    if job.spec.case is None:
        return None
    from gridhedge.power.problem import PlanningProblem
    from gridhedge.power.result_tables import CaseTables

    assert isinstance(outcome.problem, PlanningProblem)
    return CaseTables(outcome.problem, outcome.plan, writes_hours(job))


def _final_pass(
    outcome: Outcome, tables: "CaseTables | None"
) -> tuple[Floats, list[Texts], list[int]]:
    """The local scenarios' objectives with probabilities, their tables, and those left unproven."""
    workload, start = outcome.workload, outcome.workload.local.start
    costs, texts, unproven = np.zeros((len(workload.local), 2)), {}, []
    for batch, answers in workload.final_answers(outcome.plan, outcome.answers):
        costs[batch.members - start] = np.column_stack(
            [workload.sign * answers.cost, batch.probability]
        )
        unproven += batch.members[~answers.is_proven].tolist()
        if tables is not None:
            for place, index in enumerate(batch.members.tolist()):
                found = tables.of_scenario(index, answers.values[place], answers.duals[place])
                texts[index] = {n: (csv_text.header(c), csv_text.body(c)) for n, c in found.items()}
    return costs, [texts[index] for index in sorted(texts)], sorted(unproven)


def _write_scenarios(incoming: Iterator[Texts], folder: RunFolder) -> None:
    files: dict[str, IO[str]] = {}
    try:
        with writing(folder.path), ExitStack() as stack:
            for texts in incoming:
                for name, (header, rows) in texts.items():
                    if name not in files:
                        path = folder.draft / f"{name}.csv"
                        files[name] = stack.enter_context(path.open("w", encoding="utf-8"))
                        files[name].write(header)
                    files[name].write(rows)
    finally:
        for _ in incoming:  # the other ranks wait until all they send is taken
            pass


def _weights_text(weights: Weights, with_header: bool) -> str:
    columns = {
        "subproblem": np.repeat(weights.subproblems, len(weights.variables)),
        "variable": weights.variables * len(weights.subproblems),
        "weight": weights.values.ravel(),
    }
    return (csv_text.table if with_header else csv_text.body)(columns, noise=0)


def _disagreement(weights: Weights | None) -> dict[str, Any]:
    if weights is None:
        return {}
    largest = np.argsort(-weights.stakes, kind="stable")[:_MOST_DISPUTED].tolist()
    stakes = {weights.variables[j]: float(weights.stakes[j]) for j in largest}
    return {"disagreement": {name: stake for name, stake in stakes.items() if stake > 0}}


def _write_plan(job: Job, outcome: Outcome, folder: Path) -> None:
    problem = outcome.problem
    variables = dict(zip(problem.first_stage, outcome.plan.tolist(), strict=True))
    plan = Plan(
        spec=job.spec,
        variables=variables,
        reference=reference_of(problem),
        fitted=outcome.fitted,
        data=outcome.data,
    )
    write_plan(plan, folder)


def _sampling(job: Job, outcome: Outcome, cost: Floats, probability: Floats) -> dict[str, Any]:
    """A confidence interval, if the scenarios are a sample that the plan has never seen."""
    if not isinstance(job, EvaluateJob) or not job.spec.is_sample:
        return {}
    if outcome.extras.get("repeats_fitted_scenarios"):
        return {}
    if len(cost) < 2 or np.ptp(probability) > 1e-12:
        return {}
    return {
        "out_of_sample": {
            "confidence": CONFIDENCE,
            "interval": mean_interval(cost),
            "standard_deviation": float(cost.std(ddof=1)),
            "percentiles": {str(p): float(np.percentile(cost, p)) for p in (5, 25, 50, 75, 95)},
        }
    }


def _verdict(outcome: Outcome, objective: float) -> dict[str, Any]:
    """The status, the bounds and the gap, all from the objective that is written."""
    sign, proof = outcome.workload.sign, outcome.proof
    status, bound, gap, origin, abs_gap = outcome.status, None, None, None, None
    if proof is not None:
        cost = sign * objective
        proven = proof.bound.checked_against(cost, proof.cost_size, sign)
        if is_reached(proof.limits, proven.value, cost, proof.cost_size):
            status = status if outcome.is_unfinished else "converged"
        elif status == "converged":
            status = "stalled"
        abs_gap = absolute_target(proof.limits, proof.cost_size)
        if np.isfinite(proven.value):
            bound, origin = sign * proven.value, proven.origin
            gap = relative_gap(proven.value, cost)
    return {
        "status": status,
        "lower_bound": bound if sign > 0 else objective,
        "upper_bound": objective if sign > 0 else bound,
        "gap": gap,
        "bound_from": origin,
        "target_gap": None if proof is None else proof.limits.gap,
        "target_abs_gap": abs_gap,
    }


def _summary(job: Job, outcome: Outcome, cost: Floats, probability: Floats) -> dict[str, Any]:
    spec, workload, sign = job.spec, outcome.workload, outcome.workload.sign
    expected = float(probability @ cost)
    tail = sign * tail_mean(sign * cost, probability, spec.cvar_alpha)
    objective = expected + spec.cvar_weight * tail
    return {
        **_verdict(outcome, objective),
        "method": outcome.method,
        "method_reason": outcome.method_reason,
        "model": None if spec.case is None else spec.model,
        "scenarios": workload.count,
        "seed": spec.seed,
        "ranks": workload.ranks.size,
        "sense": "maximise" if workload.problem.maximise else "minimise",
        "objective": objective,
        "objective_unit": None if spec.case is None else f"million {spec.case.currency}",
        "iterations": max(len(outcome.history) - 1, 0),
        "passes": outcome.history[-1].passes if outcome.history else None,
        "expected_objective": expected,
        "cvar": tail,
        "cvar_alpha": spec.cvar_alpha,
        "cvar_weight": spec.cvar_weight,
        "reduction": spec.reduction.model_dump(exclude={"kept"}) if spec.reduction else None,
        **outcome.extras,
        **_disagreement(outcome.weights),
        **_sampling(job, outcome, cost, probability),
        "warnings": workload.ranks.warnings,
        "serial_seconds": workload.ranks.serial_seconds,
        "bytes_sent": workload.ranks.bytes_sent,
    }
