"""The extensive form: all scenarios in one programme (Birge and Louveaux 2011, chapter 1).

1. Rank 0 hands it to a solver: the simplex method if it is small, else an interior-point method.
2. Each scenario's part of the duals gives cuts, and the master over those proves the bound.
3. All ranks cost the plan. If the gap is not reached, go to 1 with the next solver.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from gridhedge.arrays import Floats
from gridhedge.errors import InputError, SolveError
from gridhedge.runtime.machine import memory_gb, usable_cores
from gridhedge.solve.backends.apart import solve_apart
from gridhedge.solve.backends.direct import LOOSE_GAP
from gridhedge.solve.backends.highs import Status
from gridhedge.solve.backends.task import Task
from gridhedge.solve.checked.integer import Aim, relaxed_for_solvers, solve_program
from gridhedge.solve.checked.proof import Dual, Primal, admits
from gridhedge.solve.checked.repair import repaired
from gridhedge.solve.checked.scaling import Scaling
from gridhedge.solve.decompose.assemble import ExtensiveForm, extensive_form
from gridhedge.solve.decompose.diagnosis import raise_infeasible, raise_unbounded
from gridhedge.solve.decompose.passes import Tally
from gridhedge.solve.decompose.search import Search
from gridhedge.solve.decompose.steps import snapped_to_bounds
from gridhedge.solve.decompose.workload import Scenario
from gridhedge.solve.gaps import Bound
from gridhedge.solve.limits import Stopped, enforcing, seconds_left, with_grace
from gridhedge.solve.methods.memory import extensive_form_gb
from gridhedge.solve.multicut.pilots import rough_plan
from gridhedge.solve.program import Program

# Below this many rows the simplex method is faster than starting an interior-point solver.
_SIMPLEX_ROWS = 12_000


@dataclass(frozen=True)
class _Attempt:
    solver: str  # highs, hipo, piqp, or pyomo:NAME
    gap: float
    without_distant_limits: bool = False


@dataclass(frozen=True)
class _Found:
    status: Status
    plan: Floats | None = None
    bound: Bound = Bound()  # noqa: RUF009
    values: dict[int, Floats] = field(default_factory=dict)  # by scenario, if it has integers
    message: str = ""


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
    scenarios = workload.collect(range(workload.count))
    for attempt in _attempts(search, solver):
        found = ranks.on_root(partial(_try, search, scenarios, attempt), slow=True)
        if found.status is Status.INFEASIBLE:
            raise_infeasible(workload, range(workload.count))
        if found.status is Status.UNBOUNDED:
            raise_unbounded(workload)
        if found.message and found.plan is not None:
            ranks.warn(found.message)
        search.raise_bound(found.bound)
        with with_grace():
            _cost(search, found)
        if found.status is not Status.FAILED and search.end_iteration():
            return
    if search.plan is None:
        cause = f" ({found.message})" if found.message else ""
        raise SolveError(f"no solver could solve the extensive form{cause}; try --method ph")
    search.status = "stalled"


def _attempts(search: Search, solver: str | None) -> Iterator[_Attempt]:
    workload, gap = search.workload, search.limits.gap
    if solver is not None:
        yield _Attempt(f"pyomo:{solver}", gap)
        return
    rows = search.ranks.on_root(lambda: len(workload.program(0).row_lower)) * workload.count
    if rows > _SIMPLEX_ROWS and not workload.has_integers:
        yield _Attempt("piqp", gap, without_distant_limits=True)
        yield _Attempt("piqp", min(gap, LOOSE_GAP / 10))
        yield _Attempt("hipo", gap)
    yield _Attempt("highs", gap)


def _cost(search: Search, found: _Found) -> None:
    if found.plan is None:
        if found.status is Status.LIMIT and search.plan is None:
            search.try_nearby(rough_plan(search.workload))
    elif not found.values or search.try_plan(found.plan, known=found.values).cost == np.inf:
        search.try_nearby(found.plan)


def _try(search: Search, scenarios: Sequence[Scenario], attempt: _Attempt) -> _Found:
    workload, limits, stage = search.workload, search.limits, search.workload.stage
    if attempt.without_distant_limits:
        stage = _without_distant_limits(stage, workload.problem.start)
    try:
        with enforcing(limits, grace=lambda: False):
            form = extensive_form(stage, scenarios, split=attempt.solver == "piqp")
            if attempt.solver != "highs":
                return _by_another_solver(search, form, attempt)
            aim = Aim(0.99 * attempt.gap, 0.99 * (limits.abs_gap or 0))
            found = solve_program(form.program, aim, threads=usable_cores())
    except Stopped:
        return _Found(Status.LIMIT)
    if found.status not in (Status.OPTIMAL, Status.LIMIT):
        return _Found(found.status)
    return _found(search, form, found.status, found.values, Bound(found.bound, found.bound_from))


def _by_another_solver(search: Search, form: ExtensiveForm, attempt: _Attempt) -> _Found:
    """An interior-point solver, or the user's. Its word counts only where it gives no duals."""
    program, scaling = form.program, Scaling.of(form.program)
    task = Task(
        program=relaxed_for_solvers(scaling.apply(program)),
        solver=attempt.solver,
        gap=attempt.gap,
        seconds=seconds_left(),
        abs_gap=(search.limits.abs_gap or 0) * scaling.objective,
    )
    answer = solve_apart(task)
    is_users = attempt.solver.startswith("pyomo:")
    bound = Bound(answer.bound / scaling.objective, "solver")
    if answer.values is None:
        is_final = is_users or answer.status is Status.LIMIT
        return _Found(
            answer.status if is_final else Status.FAILED, bound=bound, message=answer.message
        )
    values = snapped_to_bounds(answer.values, task.program.lower, task.program.upper, 1e-9)
    values = scaling.users_values(values)
    if answer.duals is not None:
        duals = scaling.users_duals(answer.duals)
        if is_users:
            duals = repaired(program, duals)
            bound = Bound(Dual.of(program, duals).bound(program, values))
        _add_cuts(search, form, values, duals)
    return replace(_found(search, form, answer.status, values, bound), message=answer.message)


def _found(
    search: Search, form: ExtensiveForm, status: Status, values: Floats | None, bound: Bound
) -> _Found:
    if values is None:
        return _Found(status, bound=bound)
    first, primal = search.workload.first, Primal.of(form.program, values)
    plan, by_scenario = primal.values[:first] + 0.0, {}
    if search.workload.has_integer_recourse and admits(search.workload.stage, plan):
        by_scenario = {p.scenario.index: p.values(primal.values, first) for p in form.places}
    return _Found(status, plan, bound, by_scenario)


def _without_distant_limits(stage: Program, start: Floats | None) -> Program:
    """Limits far above any plan make PIQP take half as long again, so it first goes without.

    The bound is proven against the true limits, and a plan that passes one is moved inside.
    """
    if start is None:
        return stage
    distant = stage.upper > np.maximum(4 * np.abs(start), np.abs(start).mean())
    return replace(stage, upper=np.where(distant, np.inf, stage.upper))


def _add_cuts(search: Search, form: ExtensiveForm, values: Floats, duals: Floats) -> None:
    """Give the master each scenario's cuts from these duals, and those from no duals at all.

    Inexact duals leave the first stage a slight slope, which on an unbounded variable would prove
    nothing. The master then mixes in a trace of the other cuts.
    """
    workload = search.workload
    solved, idle = Tally(workload.count, workload.groups), Tally(workload.count, workload.groups)
    for place in form.places:
        scenario, own_values = place.scenario, place.values(values, workload.first)
        weighted = replace(scenario.program, cost=scenario.probability * scenario.program.cost)
        layout, own = workload.layouts.of(weighted), place.duals(duals)
        cuts = layout.cuts(weighted, own, own_values)
        if np.isinf(cuts.intercept).any():
            own = repaired(layout.second_stage(weighted, own_values[: workload.first]), own)
            cuts = layout.cuts(weighted, own, own_values)
        solved.add(scenario.index, cuts.table(workload.blocks))
        cuts = layout.cuts(weighted, np.zeros_like(own), own_values)
        idle.add(scenario.index, cuts.table(workload.blocks))
    for tally in (solved, idle):
        search.master.add(np.array(list(tally.tables.values())))
