"""The work behind `solve_problem` and `Result` that needs MPI: a solve, and a scenario after it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, cast

import numpy as np

from gridhedge.api.problem import Problem
from gridhedge.arrays import Floats
from gridhedge.errors import InputError
from gridhedge.jobs.options import Callback
from gridhedge.jobs.problems import (
    AnyProblem,
    Reference,
    digest_of,
    fitted_on,
    make_problem,
    second_stage_of,
)
from gridhedge.jobs.record import Outcome, RunFiles, run_files
from gridhedge.jobs.runner import all_ranks
from gridhedge.jobs.solving import Watchers, with_signal_passes
from gridhedge.jobs.tables import ScenarioTables
from gridhedge.runtime import signals
from gridhedge.runtime.mpi import Ranks
from gridhedge.runtime.progress import Report
from gridhedge.smps.problem import SmpsProblem
from gridhedge.solve import engine
from gridhedge.solve.decompose.ownership import own_scenarios
from gridhedge.solve.limits import enforcing
from gridhedge.solve.multicut.reuse import KeptCuts
from gridhedge.solve.multistage.evaluation import last_stage
from gridhedge.solve.second_stage import SecondStage
from gridhedge.solve.settings import Settings
from gridhedge.solve.statistics import Phase, phase, recording
from gridhedge.solve.tree.tree import tree_of
from gridhedge.solve.two_stage import Start
from gridhedge.store.policy import policy_for
from gridhedge.store.spec import Spec

if TYPE_CHECKING:  # only a creator needs Pyomo
    from gridhedge.jobs.problems import StoredProblem
    from gridhedge.solve.sources.creator import CreatorProblem


@dataclass(frozen=True)
class Task:
    """The checked arguments of `solve_problem`."""

    problem: Problem
    spec: Spec  # the problem's, with any CVaR and signal passes
    settings: Settings
    start: dict[str, float] | None
    cuts: KeptCuts | None
    ranks: int | None
    first_digest: str | None = None  # of a creator's first scenario, in the caller's process


@dataclass(frozen=True)
class Solution:
    """All that is kept of a solve. It can be sent to another process."""

    files: RunFiles
    cuts: KeptCuts | None
    # Each scenario's columns and their values, if the second stage has integers. Names are kept
    # because a Python set gives the columns another order in each process.
    integer_values: dict[int, tuple[Sequence[str], Floats]]
    digests: list[str] | None  # of a creator's scenarios


def for_other_processes(task: Task) -> Task:
    """Add what lets other processes check that a creator builds there what it builds here."""
    if task.spec.built_by != "from_creator":
        return task
    return replace(task, first_digest=_digest(_build(task.problem, task.spec, _Alone()), 0))


def solve(
    task: Task, report: Report, callback: Callback | None
) -> tuple[Solution, "AnyProblem | None"]:
    """Return the solution, and the built problem if there is one rank. All ranks call this."""
    with all_ranks(task.spec, task.ranks) as ranks, signals.catching():
        return ranks.sparing(lambda: _solve(task, Watchers(report, callback), ranks))


def _solve(task: Task, watchers: Watchers, ranks: Ranks) -> tuple[Solution, "AnyProblem | None"]:
    spec = task.spec
    start = None if task.start is None else Start(task.start, task.cuts)

    def solve_once(problem: AnyProblem, changes: list[float]) -> Outcome:
        tables = ScenarioTables(spec)
        result = engine.solve(
            problem,
            settings,
            ranks,
            start=start,
            callback=watchers.for_engine(problem.first_stage),
            observers=[tables],
            limits=limits,
            keeps_cuts=True,
        )
        extras = {"checkpoint_seconds": 0.0, "signal_changes": changes}
        return Outcome(spec, problem, result, tables, None, None, extras)

    with recording() as recorder:
        limits, settings = task.settings.limits(), engine.with_plugins_loaded(task.settings, ranks)
        with enforcing(limits, grace=True), phase(Phase.setup):
            problem = _build(task.problem, spec, ranks)
            _check_same_as_callers(task, problem, ranks)
        outcome = with_signal_passes(solve_once(problem, []), solve_once, limits, ranks)
        with phase(Phase.results):
            outcome, texts = _identified(outcome, ranks), outcome.tables.texts(ranks)
            integer_values = _integer_values(outcome, ranks)
        files = run_files(outcome, ranks, recorder)
        files = ranks.from_root(replace(files, texts=files.texts | texts))
        digests = None
        if spec.built_by == "from_creator":
            digests = list(cast("CreatorProblem", problem).sample().values())
    solution = Solution(files, outcome.result.cuts, integer_values, digests)
    return solution, outcome.problem if ranks.launched == 1 else None


def solve_scenario(
    recipe: Problem, solution: Solution, problem: "AnyProblem | None", index: int
) -> tuple[SecondStage, AnyProblem]:
    """Return a scenario's solution under the plan, and the problem, which is built if it is None.

    No other rank takes part.
    """
    saved, name = solution.files.plan, solution.files.tables["scenario_costs"]["scenario"][index]
    is_changed = False
    if problem is None:
        problem = _build(recipe, saved.spec, _Alone(), saved.reference, list(saved.variables))
        if isinstance(problem, SmpsProblem):
            is_changed = problem.whole_digest().rounded != saved.data
        elif saved.spec.pypsa is not None:
            stored = cast("StoredProblem", problem)
            is_changed = digest_of(stored, _Alone()).rounded != saved.data
    if is_changed or (solution.digests and _digest(problem, index) != solution.digests[index]):
        raise _changed(recipe, name)
    plan = np.array(list(saved.variables.values()))
    if saved.policy is not None and (tree := tree_of(problem)) is not None:
        policy = policy_for(tree, plan, saved.policy, recipe._title)
        return last_stage(problem, tree, policy, index), problem
    values = None
    if index in solution.integer_values:
        columns, values = solution.integer_values[index]
        if list(now := problem.labels(index).columns) != list(columns):
            if sorted(now) != sorted(columns):
                raise _changed(recipe, name)
            by_name = dict(zip(columns, values, strict=True))
            values = np.array([by_name[column] for column in now])
    return second_stage_of(problem, index, plan, values), problem


class _Alone(Ranks):
    """This process by itself, which leaves the warnings to the solve."""

    def __init__(self) -> None:
        super().__init__(alone=True)

    def warn(self, text: str) -> None:
        pass


def _build(
    recipe: Problem,
    spec: Spec,
    ranks: Ranks,
    reference: Reference | None = None,
    order: Sequence[str] = (),
) -> AnyProblem:
    return recipe._build(ranks, order) if recipe._build else make_problem(spec, ranks, reference)


def _digest(problem: AnyProblem, index: int) -> str:
    """Return the digest of a creator's scenario."""
    return cast("CreatorProblem", problem).digest(index).rounded


def _check_same_as_callers(task: Task, problem: AnyProblem, ranks: Ranks) -> None:
    if task.first_digest is None:
        return
    own_scenarios(problem, ranks, task.settings.bundles)  # settles who builds which
    problem.confirm()  # which first refuses a creator that does not repeat itself at all
    if ranks.on_root(lambda: _digest(problem, 0)) != task.first_digest:
        raise InputError(
            f"--ranks: the other processes build another scenario {problem.names[0]} than this "
            "one does. They import the creator's files anew, so reload any that you have edited, "
            "and pass as keywords any values that you have set in them"
        )


def _identified(outcome: Outcome, ranks: Ranks) -> Outcome:
    """Add what `evaluate` needs to know of the scenarios, where it can build them again."""
    if outcome.spec.built_by is not None:
        return outcome
    problem, spec = cast("StoredProblem", outcome.problem), outcome.spec
    data = digest_of(problem, ranks)
    return replace(outcome, data=data.rounded, fitted=fitted_on(problem, spec))


def _integer_values(outcome: Outcome, ranks: Ranks) -> dict[int, tuple[Sequence[str], Floats]]:
    labels, found = outcome.problem.labels, outcome.result.integer_values
    own = {index: (labels(index).columns, values) for index, values in found.items()}
    return {index: pair for part in ranks.gather(own) for index, pair in part.items()}


def _changed(recipe: Problem, name: str) -> InputError:
    return InputError(
        f"{recipe._title}: the data of scenario {name} have changed since the solve, so its cost "
        "may no longer be that of this result. Restore the data, or solve again"
    )
