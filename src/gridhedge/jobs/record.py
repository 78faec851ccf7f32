"""Turn a result into the files of a run, and write them."""

from collections.abc import Mapping
from dataclasses import dataclass, field, fields, replace
from typing import Any

import numpy as np

from gridhedge.errors import InputError
from gridhedge.jobs.problems import AnyProblem, reference_of
from gridhedge.jobs.tables import ScenarioTables
from gridhedge.pypsa.files import write_network
from gridhedge.pypsa.library import Network
from gridhedge.runtime.machine import peak_memory_mb, versions
from gridhedge.runtime.mpi import Ranks, library
from gridhedge.runtime.progress import OF_HEDGING, Progress
from gridhedge.sheets import csv_text
from gridhedge.solve.hedging.weights import Weights
from gridhedge.solve.result import Result
from gridhedge.solve.statistics import Phase, Recorder, Statistics, phase
from gridhedge.store.folder import NETWORK_FILE, RunFolder, writing
from gridhedge.store.plan import Fitted, Plan, write_plan
from gridhedge.store.policy import policy_table, stored_policy
from gridhedge.store.run import write_json
from gridhedge.store.spec import Spec

_MOST_DISPUTED = 10
_WEIGHTS_COLUMNS = ("subproblem", "variable", "weight")


@dataclass(frozen=True)
class Outcome:
    """A result, with what its files say of the problem."""

    spec: Spec
    problem: AnyProblem
    result: Result
    tables: ScenarioTables
    data: str | None  # the digest of the scenarios
    fitted: Fitted | None
    extras: Mapping[str, Any] = field(default_factory=dict)  # for summary.json


@dataclass(frozen=True)
class RunFiles:
    """The content of a run's files, which one process can write."""

    plan: Plan
    summary: dict[str, Any]
    statistics: Statistics
    tables: dict[str, csv_text.Columns]  # convergence, scenario_costs and a tree's policy
    texts: dict[str, str]  # of further tables, by name
    network: Network | None = None  # solved

    @property
    def optional(self) -> list[str]:
        """The names of the files that not every run has."""
        names = [*self.texts, *self.tables.keys() & {"policy"}]
        return [f"{name}.csv" for name in names] + [NETWORK_FILE] * (self.network is not None)

    def write(self, folder: RunFolder) -> None:
        """Add the files to the draft of a folder that has been claimed, and put it in place."""
        texts = {name: csv_text.table(columns, noise=0) for name, columns in self.tables.items()}
        with writing(folder.path):
            for name, text in (texts | self.texts).items():
                (folder.draft / f"{name}.csv").write_text(text, encoding="utf-8")
            if self.network is not None:
                write_network(self.network, folder.draft / NETWORK_FILE)
            write_plan(self.plan, folder.draft)
            write_json(folder.draft / "summary.json", self.summary | {"versions": versions()})
        folder.commit()


def record_run(outcome: Outcome, folder: RunFolder, ranks: Ranks, recorder: Recorder) -> None:
    """Write all files of a run, and put them in place. All ranks call this."""
    with phase(Phase.results):
        outcome.tables.write(folder, ranks)
    files = run_files(outcome, ranks, recorder)
    ranks.on_root(lambda: files.write(folder))


def run_files(outcome: Outcome, ranks: Ranks, recorder: Recorder) -> RunFiles:
    """Return the files but those of `outcome.tables`. All ranks call this; rank 0's are whole."""
    problem, result = outcome.problem, outcome.result
    with phase(Phase.results):
        outcome, network = _with_network(outcome, ranks)
        tables, texts, cost_split = _tables(outcome, ranks)
    spent = replace(
        recorder.statistics(ranks),
        passes=result.statistics.passes,
        reused_cuts=result.statistics.reused_cuts,
    )
    summary = _summary(outcome, ranks) | cost_split
    summary |= {
        "seconds": spent.seconds,
        "cpu_seconds": spent.cpu_seconds,
        "critical_path_seconds": spent.critical_path_seconds,
        "busy_seconds_by_rank": spent.busy_seconds_by_rank,
        "imbalance": spent.imbalance,
        "collectives": spent.collectives,
        "bytes_sent": spent.bytes_sent,
        "seconds_by_phase": spent.seconds_by_phase,
        "block_solver": spent.block_solver,
        "solves_by_block_solver": spent.solves_by_block_solver,
        "fallbacks": spent.fallbacks,
        "reused_cuts": spent.reused_cuts,
        "peak_memory_mb": float(ranks.sum(np.array([peak_memory_mb()]))[0]),
    }
    plan = Plan(
        spec=outcome.spec,
        variables=dict(zip(problem.first_stage, result.plan.tolist(), strict=True)),
        reference=reference_of(problem),
        fitted=outcome.fitted,
        data=outcome.data,
        policy=stored_policy(result.tree, result.policy),
    )
    return RunFiles(plan, summary, spent, tables, texts, network)


def _with_network(outcome: Outcome, ranks: Ranks) -> tuple[Outcome, Network | None]:
    """Return the outcome in a network's own costs, and on rank 0 the solved network."""
    if (solved := outcome.tables.of_network) is None:
        return outcome, None
    spec = outcome.spec
    outcome = replace(outcome, result=solved.in_own_costs(outcome.result, spec.cvar_alpha, ranks))
    try:
        return outcome, solved.network(outcome.result, spec.share_of_cvar, spec.cvar_alpha, ranks)
    except InputError as error:  # the plan is worth keeping all the same
        ranks.warn(f"{error}. The run has no {NETWORK_FILE}")
        return outcome, None


def _tables(
    outcome: Outcome, ranks: Ranks
) -> tuple[dict[str, csv_text.Columns], dict[str, str], dict[str, Any]]:
    """Return on rank 0 the files' `tables` and `texts`, and a case's entry for the summary."""
    result, of_case = outcome.result, outcome.tables.of_case
    split = dict(of_case.by_scenario(ranks.sum)) if of_case else {}
    own = {"expected": of_case.expected(ranks.sum)} if of_case else {}
    weights = ranks.collect_in_order(_weights_texts(result.weights)) if result.weights else []
    if not ranks.is_root:
        return {}, {}, {}
    history = {f.name: [getattr(row, f.name) for row in result.history] for f in fields(Progress)}
    if result.method != "ph" and np.isnan(history["rho"]).all():
        history = {name: column for name, column in history.items() if name not in OF_HEDGING}
    costs = {
        "scenario": outcome.problem.names,
        "probability": result.probability,
        "objective": result.costs,
    }
    tables: dict[str, csv_text.Columns] = {"convergence": history, "scenario_costs": costs | split}
    if of_case:
        from gridhedge.power.results import plan_tables  # which imports Pyomo

        own = plan_tables.plan_tables(of_case.problem, result.plan) | own
        if split.pop("node", None):
            leaves = tables["scenario_costs"]
            tables["policy"] = plan_tables.policy_table(of_case.problem, result.plan, leaves)
    texts = {name: csv_text.table(columns) for name, columns in own.items()}
    if weights:
        texts["weights"] = "".join([csv_text.header(dict.fromkeys(_WEIGHTS_COLUMNS)), *weights])
    expected = {name: float(result.probability @ part) for name, part in split.items()}
    if result.tree and result.policy:
        tables["policy"] = policy_table(result.tree, result.policy, ranks.warn)
    return tables, texts, {"cost_split": expected} if split else {}


def _weights_texts(weights: Weights) -> dict[int, str]:
    """Return each subproblem's rows, by its first scenario."""
    texts = {}
    for first, name, values in zip(
        weights.firsts, weights.subproblems, weights.values, strict=True
    ):
        columns = [name] * len(values), weights.variables, values
        texts[first] = csv_text.body(dict(zip(_WEIGHTS_COLUMNS, columns, strict=True)), noise=0)
    return texts


def _disagreement(weights: Weights | None) -> dict[str, Any]:
    if weights is None:
        return {}
    largest = np.argsort(-weights.disagreement, kind="stable")[:_MOST_DISPUTED].tolist()
    stakes = {weights.variables[j]: float(weights.disagreement[j]) for j in largest}
    return {"disagreement": {name: stake for name, stake in stakes.items() if stake > 0}}


def _summary(outcome: Outcome, ranks: Ranks) -> dict[str, Any]:
    spec, result, maximise = outcome.spec, outcome.result, outcome.problem.maximise
    sizes = list(map(len, result.tree.nodes)) if result.tree else [1, len(result.costs)]
    if spec.tree is not None:
        years = [branch.year for branch in spec.tree.branches.values()]
        sizes[1:1] = map(years.count, spec.tree.asked)
    return {
        "status": result.status,
        "lower_bound": result.objective if maximise else result.bound,
        "upper_bound": result.bound if maximise else result.objective,
        "gap": result.gap,
        "bound_from": result.bound_from,
        "target_gap": result.target_gap,
        "target_abs_gap": result.target_abs_gap,
        "method": result.method,
        "method_reason": result.method_reason,
        "hedging_form": result.hedging_form,
        "model": None if spec.case is None else spec.model,
        "scenarios": len(result.costs),
        "stages": len(sizes),
        "nodes": sum(sizes),
        "first_stage_variables": len(result.plan),
        "extensive_form_size": result.dimensions._asdict(),
        "seed": spec.seed,
        "ranks": ranks.launched,
        "hosts": ranks.host_count,
        "mpi": library(),
        "sense": "maximise" if maximise else "minimise",
        "objective": result.objective,
        "objective_unit": None if spec.case is None else f"million {spec.case.currency}",
        "iterations": max(len(result.history) - 1, 0),
        "passes": result.history[-1].passes if result.history else None,
        "expected_objective": result.expected,
        "cvar": result.cvar,
        "cvar_alpha": spec.cvar_alpha,
        "cvar_weight": spec.cvar_weight,
        **({} if spec.cvar_omega is None else {"cvar_omega": spec.cvar_omega}),
        "reduction": spec.reduction.model_dump(exclude={"kept"}) if spec.reduction else None,
        **outcome.extras,
        **_disagreement(result.weights),
        "warnings": ranks.warnings,
        "serial_seconds": ranks.serial_seconds,
    }
