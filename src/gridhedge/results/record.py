"""Cost the final plan once more on every scenario, and write the run from that pass."""

import resource
import sys
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, field, fields
from pathlib import Path
from typing import IO, Any

import numpy as np

from gridhedge.arrays import Floats
from gridhedge.jobs import EvaluateJob, Fitted, Job, Plan
from gridhedge.machine import versions
from gridhedge.planning import PlanningProblem
from gridhedge.problems import reference_of
from gridhedge.progress import Progress
from gridhedge.results import csv_text
from gridhedge.results.folder import RunFolder, writing
from gridhedge.results.plan import write_plan
from gridhedge.results.run import write_json
from gridhedge.results.tables import CaseTables
from gridhedge.solve.evidence import CONFIDENCE, mean_interval
from gridhedge.solve.risk import tail_mean
from gridhedge.solve.search import Limits, relative_gap
from gridhedge.solve.workload import Workload

Texts = dict[str, tuple[str, str]]  # table name: its header, and one scenario's rows


@dataclass(frozen=True)
class Outcome:
    workload: Workload
    plan: Floats
    status: str
    method: str
    bound: float | None = None  # in the user's units
    history: Sequence[Progress] = ()
    extras: Mapping[str, Any] = field(default_factory=dict)  # for summary.json


def record_run(job: Job, outcome: Outcome, folder: RunFolder, limits: Limits) -> None:
    workload, ranks = outcome.workload, outcome.workload.ranks
    problem, tables = workload.problem, None
    if isinstance(problem, PlanningProblem):
        hourly = job.hourly or job.spec.sample_size is None
        tables = CaseTables(problem, outcome.plan, hourly)

    # Each rank solves and formats its scenarios at once. Then rank 0 writes them as they arrive.
    costs, texts = ranks.each(lambda: _final_pass(outcome, tables))
    incoming = ranks.stream(texts)
    if not ranks.is_root:
        list(incoming)
    ranks.on_root(lambda: _write_scenarios(incoming, folder))
    by_rank = ranks.collect(costs)
    own = {} if tables is None else tables.of_plan() | {"expected": tables.expected(ranks.sum)}
    memory = float(ranks.sum(np.array([peak_memory_mb()]))[0])

    def finish() -> None:
        cost, probability = np.concatenate(by_rank).T
        history = {f.name: [getattr(p, f.name) for p in outcome.history] for f in fields(Progress)}
        by_scenario = {"scenario": problem.names, "probability": probability, "objective": cost}
        own.update(convergence=history, scenario_costs=by_scenario)
        with writing(folder.path):
            for name, columns in own.items():
                text = csv_text.table(columns)
                (folder.draft / f"{name}.csv").write_text(text, encoding="utf-8")
            _write_plan(job, outcome, folder.draft)
            summary = _summary(job, outcome, cost, probability)
            summary |= {"seconds": limits.elapsed, "peak_memory_mb": memory, "versions": versions()}
            write_json(folder.draft / "summary.json", summary)
        folder.commit()

    ranks.on_root(finish)


def _final_pass(outcome: Outcome, tables: CaseTables | None) -> tuple[Floats, list[Texts]]:
    costs, texts = [], []
    for index, cost, values, duals in outcome.workload.solutions(outcome.plan):
        costs.append((cost, outcome.workload.problem.probability(index)))
        if tables is not None:
            found = tables.of_scenario(index, values, duals).items()
            texts.append({name: (csv_text.header(c), csv_text.body(c)) for name, c in found})
    return np.array(costs), texts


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


def _write_plan(job: Job, outcome: Outcome, folder: Path) -> None:
    problem = outcome.workload.problem
    variables = dict(zip(problem.first_stage, outcome.plan.tolist(), strict=True))
    spec, fitted = job.spec, None
    if isinstance(job, EvaluateJob):
        fitted = job.plan.fitted
    elif spec.is_sample:
        fitted = Fitted(
            seed=spec.seed, first=spec.skip, count=spec.sample_size or outcome.workload.count
        )
    plan = Plan(spec=spec, variables=variables, reference=reference_of(problem), fitted=fitted)
    write_plan(plan, folder)


def _sampling(job: Job, cost: Floats, probability: Floats) -> dict[str, Any]:
    """A confidence interval, if the scenarios are a sample that the plan has never seen."""
    if not isinstance(job, EvaluateJob) or not job.spec.is_sample:
        return {}
    if job.plan.fitted is not None and job.plan.fitted.overlaps(
        job.spec, job.spec.sample_size or len(cost)
    ):
        return {"repeats_fitted_scenarios": True}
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


def _summary(job: Job, outcome: Outcome, cost: Floats, probability: Floats) -> dict[str, Any]:
    spec, workload, unit = job.spec, outcome.workload, outcome.workload.unit
    expected = float(probability @ cost)
    tail = tail_mean(cost / unit, probability, spec.cvar_alpha) * unit
    objective = expected + spec.cvar_weight * tail
    bound = gap = None
    if outcome.bound is not None and np.isfinite(outcome.bound):
        bound = min(outcome.bound / unit, objective / unit) * unit
        gap = relative_gap(bound / unit, objective / unit)
    lower, upper = (objective, bound) if workload.problem.maximise else (bound, objective)
    return {
        "status": outcome.status,
        "method": outcome.method,
        "model": None if spec.case is None else spec.model,
        "scenarios": workload.count,
        "seed": spec.seed,
        "ranks": workload.ranks.size,
        "sense": "maximise" if workload.problem.maximise else "minimise",
        "objective": objective,
        "objective_unit": None if spec.case is None else f"million {spec.case.currency}",
        "lower_bound": lower,
        "upper_bound": upper,
        "gap": gap,
        "iterations": max(len(outcome.history) - 1, 0),
        "expected_objective": expected,
        "cvar": tail,
        "cvar_alpha": spec.cvar_alpha,
        "cvar_weight": spec.cvar_weight,
        "reduction": spec.reduction.model_dump(exclude={"kept"}) if spec.reduction else None,
        **outcome.extras,
        **_sampling(job, cost, probability),
        "warnings": workload.ranks.warnings,
        "serial_seconds": workload.ranks.serial_seconds,
        "bytes_sent": workload.ranks.bytes_sent,
    }


def peak_memory_mb() -> float:
    """This process's peak, plus that of a solver it has run as a child."""
    whose = (resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN)
    bytes_per_unit = 1 if sys.platform == "darwin" else 1024
    return sum(resource.getrusage(who).ru_maxrss for who in whose) * bytes_per_unit / 2**20
