"""What a tree and a case's lines are worth: solve the problem without each, and compare."""

from dataclasses import replace

import numpy as np

from gridhedge.arrays import Floats
from gridhedge.errors import SolveError
from gridhedge.jobs.job import SolveJob, make_settings
from gridhedge.jobs.problems import make_problem
from gridhedge.jobs.record import Outcome
from gridhedge.jobs.tables import ScenarioTables
from gridhedge.power.case import Region
from gridhedge.power.problem import PlanningProblem
from gridhedge.power.results.indicators import COST_PARTS
from gridhedge.runtime.mpi import Ranks
from gridhedge.runtime.progress import LOG
from gridhedge.sheets.csv_text import Columns
from gridhedge.solve import engine
from gridhedge.solve.decompose.sharing import make_workload
from gridhedge.solve.methods.evidence import mean_interval
from gridhedge.solve.result import Result, evaluate_in_full
from gridhedge.solve.settings import Settings

FRESH_SCENARIOS = 200
FINISHED = ("converged", "stalled")  # the statuses of a solve that no limit has cut short


def baseline_tables(job: SolveJob, outcome: Outcome, ranks: Ranks) -> dict[str, Columns]:
    """Return waiting.csv for a tree, and trade_gains.csv for lines. All ranks call this."""
    spec, tables = job.spec, {}
    settings = replace(make_settings(job, spec.cvar_weight, spec.cvar_alpha), extensions=())
    try:
        if spec.tree is not None:
            tables["waiting"] = _worth_of_waiting(outcome, settings, ranks)
        if isinstance(spec.case, Region) and spec.case.lines:
            tables["trade_gains"] = _gains_from_trade(outcome, spec.case, settings, ranks)
    except SolveError as error:  # the run itself has been saved
        ranks.warn(f"the report lacks a comparison, as its further solve has failed: {error}")
    return tables


def _worth_of_waiting(outcome: Outcome, settings: Settings, ranks: Ranks) -> Columns:
    """Compare with the plan that decides everything at the start, as fitted and on a fresh sample.

    The range of the first saving is what the two gaps allow. That of the second is a confidence
    interval on the mean of the paired differences.
    """
    if ranks.is_root:
        LOG.info("solving without the tree, for the report")
    adaptive, ours = outcome.problem, outcome.result
    assert isinstance(adaptive, PlanningProblem)
    rigid = PlanningProblem(adaptive.setting, adaptive.scenarios)
    theirs = _finished(engine.solve(rigid, settings, ranks))
    unseen = outcome.fitted.first + outcome.fitted.count if outcome.fitted else 0

    def fresh_costs(problem: PlanningProblem, plan: Floats) -> Floats:
        fresh = problem.resampled(FRESH_SCENARIOS, unseen)
        return evaluate_in_full(make_workload(fresh, ranks, settings.tuning_only()), plan).costs

    with_tree, without = fresh_costs(adaptive, ours.plan), fresh_costs(rigid, theirs.plan)
    low, high = zip(_saving(ours, theirs), mean_interval(without - with_tree), strict=True)
    return {
        "sample": ["fitted", "fresh"],
        "scenarios": [len(ours.costs), FRESH_SCENARIOS],
        "with_tree_million": [ours.objective, with_tree.mean()],
        "without_tree_million": [theirs.objective, without.mean()],
        "saving_million": [theirs.objective - ours.objective, (without - with_tree).mean()],
        "least_saving_million": low,
        "most_saving_million": high,
    }


def _gains_from_trade(
    outcome: Outcome, region: Region, settings: Settings, ranks: Ranks
) -> Columns:
    """Compare each zone's expected costs with those of a plan for the region without its lines."""
    if ranks.is_root:
        LOG.info("solving without the lines, for the report")
    spec = outcome.spec.model_copy(update={"case": region.with_lines_closed()})
    tables = ScenarioTables(spec, wants_rows=False)
    alone = _finished(engine.solve(make_problem(spec, ranks), settings, ranks, observers=[tables]))
    assert tables.of_case is not None and outcome.tables.of_case is not None
    weight = tables.of_case.problem.setting.system.period_weight
    columns: dict[str, object] = {"zone": list(region.zones)}
    for label, own in (("with_trade", outcome.tables.of_case), ("alone", tables.of_case)):
        expected = own.expected(ranks.sum)
        for part in COST_PARTS:
            yearly = np.reshape(expected[f"{part}_cost_million"], (len(region.zones), -1))
            columns[f"{part}_{label}_million"] = yearly[:, 1:] @ weight
    least, most = _saving(outcome.result, alone)
    columns["least_total_gain_million"] = [least] * len(region.zones)
    columns["most_total_gain_million"] = [most] * len(region.zones)
    return columns


def _finished(result: Result) -> Result:
    """A baseline that is far from its optimum would overstate the saving."""
    if result.status not in FINISHED:
        raise SolveError(f"it ended with the status {result.status}")
    return result


def _saving(ours: Result, theirs: Result) -> tuple[float, float]:
    """Return the least and the most by which our optimum can lie below theirs."""
    our_bound, their_bound = (-np.inf if r.bound is None else r.bound for r in (ours, theirs))
    return their_bound - ours.objective, theirs.objective - our_bound
