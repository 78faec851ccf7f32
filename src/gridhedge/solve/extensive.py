"""Solve the extensive form: all scenarios in one programme."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from gridhedge.arrays import Floats
from gridhedge.errors import InputError, SolveError
from gridhedge.machine import memory_gb
from gridhedge.solve.assemble import ExtensiveForm, extensive_form
from gridhedge.solve.direct import LOOSE_GAP, Answer, Task, solve_apart, solve_here
from gridhedge.solve.highs import Status
from gridhedge.solve.lshaped import rough_plan
from gridhedge.solve.program import Program
from gridhedge.solve.search import Search
from gridhedge.solve.sizes import extensive_form_gb
from gridhedge.solve.workload import Tally

# Below this many rows the simplex method is faster than starting an interior-point solver.
_SIMPLEX_ROWS = 12_000


def solve_ef(search: Search, solver: str | None = None, ignore_memory: bool = False) -> None:
    """Rank 0 solves; all ranks then cost the plan. A solver that fails hands on to the next."""
    workload, ranks = search.workload, search.ranks
    entries = ranks.on_root(lambda: workload.program(0).matrix.nnz)
    needed, present = extensive_form_gb(entries, workload.count), ranks.on_root(memory_gb)
    if needed > present and not ignore_memory:
        raise InputError(
            f"this extensive form needs about {needed:.1f} GB, and there are {present:.1f} GB. "
            "Decompose it with --method lshaped or --method ph, or insist with --ignore-memory"
        )
    for name, tolerance in _attempts(search, solver):
        answer = ranks.on_root(partial(_attempt, search, name, tolerance), slow=True)
        if answer.status in (Status.INFEASIBLE, Status.UNBOUNDED):
            workload.name_the_faulty(answer.status)
            raise SolveError(f"the scenarios are {answer.status.value} when they share one plan")
        if answer.values is not None:
            search.try_nearby(answer.values)
        elif answer.status is Status.LIMIT and search.plan is None:
            search.try_nearby(rough_plan(workload))
        if answer.status is not Status.FAILED and search.end_iteration(answer.bound):
            return
    if search.plan is None:
        raise SolveError("no solver could solve the extensive form; try --method ph")
    search.status = "stalled"


def _attempts(search: Search, solver: str | None) -> Iterator[tuple[str, float]]:
    """Solvers in turn, each with its gap. "relaxed" is PIQP without the distant limits."""
    workload, gap = search.workload, search.limits.gap
    if solver is not None:
        yield f"pyomo:{solver}", gap
        return
    rows = search.ranks.on_root(lambda: len(workload.program(0).row_lower)) * workload.count
    if rows > _SIMPLEX_ROWS and not workload.has_integers:
        yield "relaxed", gap
        yield "piqp", min(gap, LOOSE_GAP / 10)
        yield "hipo", gap
    yield "highs", gap


def _attempt(search: Search, name: str, gap: float) -> Answer:
    """An answer whose values are the plan alone, and whose duals have become cuts."""
    workload, limits = search.workload, search.limits
    # Costs of the size of one scenario's keep solver tolerances meaningful.
    scale = float(workload.count)
    stage = workload.stage
    if name == "relaxed":
        name, stage = "piqp", _without_distant_limits(stage, workload.problem.start)
    form = extensive_form(workload, stage, split=name == "piqp", scale=scale)
    task = Task(form.program, name, gap, limits.seconds - limits.elapsed)
    if name in ("piqp", "hipo"):
        answer = solve_apart(task, lambda: limits.reached() is not None)
    else:
        answer = solve_here(task)
    if answer.duals is not None:
        search.master.add(_cuts(search, form, answer.duals / scale))
    plan = None if answer.values is None else answer.values[: workload.first]
    return replace(answer, values=plan, duals=None, bound=answer.bound / scale)


def _without_distant_limits(stage: Program, start: Floats | None) -> Program:
    """Limits far above any plan make PIQP take half as long again, so it first goes without.

    The bound is proven against the true limits, and a plan that passes one is moved inside.
    """
    if start is None:
        return stage
    distant = stage.upper > np.maximum(4 * np.abs(start), np.abs(start).mean())
    return replace(stage, upper=np.where(distant, np.inf, stage.upper))


def _cuts(search: Search, form: ExtensiveForm, duals: Floats) -> Floats:
    workload = search.workload
    tally = Tally(workload.count, search.groups)
    for index, start in enumerate(form.scenario_rows[:-1]):
        program = workload.program(index)
        layout, own = workload.recourse.layout(index, program), np.zeros(len(program.row_lower))
        rows = np.setdiff1d(np.arange(len(own)), layout.first_stage_rows, assume_unique=True)
        own[rows] = duals[start : start + len(rows)] / (workload.problem.probability(index) or 1)
        tally.add(index, workload.table(index, layout.cuts(program, own)))
    return np.array(list(tally.tables.values()))
