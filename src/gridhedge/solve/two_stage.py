"""Solve a two-stage problem by the method that is named, or that suits it."""

import contextlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from gridhedge.arrays import Floats
from gridhedge.errors import InputError, SolveError
from gridhedge.runtime.mpi import Ranks
from gridhedge.runtime.startup import import_pyomo_lightly
from gridhedge.solve.checked.conflicts import listed
from gridhedge.solve.decompose.batches import Batch
from gridhedge.solve.decompose.passes import evaluate
from gridhedge.solve.decompose.sharing import make_workload
from gridhedge.solve.decompose.tail import TailWorkload
from gridhedge.solve.decompose.workload import Workload
from gridhedge.solve.hedging.weights import Weights
from gridhedge.solve.limits import Limits, Stopped, enforcing
from gridhedge.solve.methods import memory
from gridhedge.solve.methods.choice import Choice, choose_method
from gridhedge.solve.methods.extensive import solve_ef
from gridhedge.solve.methods.lshaped import solve_lshaped
from gridhedge.solve.methods.portfolio import race
from gridhedge.solve.multicut.reuse import KeptCuts, keep_cuts, reuse_cuts
from gridhedge.solve.program import Cleans, Hooks, Problem, typical_cost
from gridhedge.solve.recourse.answers import Answers
from gridhedge.solve.result import Observer, Result, evaluate_in_full
from gridhedge.solve.search.course import Keeper, Outline
from gridhedge.solve.search.search import Search
from gridhedge.solve.search.start import best_guess
from gridhedge.solve.search.stopping import Callback, stall_advice
from gridhedge.solve.settings import Settings
from gridhedge.solve.sources.ranges import warn_of_ranges
from gridhedge.solve.sources.risk import RiskAverse
from gridhedge.solve.statistics import Fallback, Statistics, count_fallback

if TYPE_CHECKING:
    from gridhedge.solve.methods.hedging import ProgressiveHedging


@dataclass(frozen=True)
class Start:
    """A plan to begin from, by the variables' names, and any cuts of an earlier solve."""

    plan: Mapping[str, float]
    cuts: KeptCuts | None = None


def solve_two_stages(
    problem: Problem,
    settings: Settings,
    ranks: Ranks,
    limits: Limits,
    keeper: Keeper | None,
    *,
    start: Start | None = None,
    callback: Callback | None = None,
    observers: Sequence[Observer] = (),
    keeps_cuts: bool = False,
    warns_of_ranges: bool = True,
) -> Result:
    """Find a plan and prove its gap. All ranks call this."""
    with enforcing(limits, grace=True):
        plain = _read(problem, settings, ranks, warns_of_ranges)
        plain = replace(plain, keeps_duals=any(each.needs_duals for each in observers))
        choice, workload = _choose(plain, keeper is not None and keeper.is_resumable)
        if choice.method == "ef":  # whose iterations only show its progress
            limits = replace(limits, iterations=np.inf)
        hedging = _hedging(workload, problem) if choice.method == "ph" else None
        workload = hedging.workload if hedging else workload
        if isinstance(problem, Hooks):
            problem.warn_of_unused_input(reads_rho=bool(hedging) and settings.rho is None)

        plan = None if start is None else _starting_plan(start, workload)
        saved = keeper.attach(_outline(workload, problem, choice), ranks) if keeper else None
        search = Search(workload, limits, start=plan, callback=callback, keeper=keeper, saved=saved)
        reused = _reuse(start.cuts, search) if start and start.cuts else 0
        weights: Weights | None = None
        if hedging:
            search.run(hedging)
            weights = hedging.weights()
        else:
            choice = _run(search, choice)
        if isinstance(problem, Cleans) and search.incumbent.has_converged:
            _clean(search, problem)
        plan, best = _final_plan(search)[: plain.first], search.incumbent

    if workload.problem is not problem and not isinstance(workload, TailWorkload):
        result = evaluate_in_full(plain, plan, _without_risk(best.answers, plain), observers)
    else:
        result = evaluate_in_full(workload.risk_neutral, plan, best.answers, observers)
    history, cuts = search.stopping.history, search.master.cuts.feasibility_cuts
    result = replace(
        result,
        status=search.stopping.status or "stalled",
        method=choice.method,
        method_reason=choice.reason,
        hedging_form=settings.hedging_form if hedging else None,
        history=history,
        weights=weights,
        cuts=keep_cuts(search.pool, workload, cuts) if keeps_cuts else None,
    ).with_proof(best.bound, best.cost_size, limits, plain.sign)
    _warn_if_unproven(result, search)
    return replace(result, statistics=Statistics(reused_cuts=reused))


def with_risk(problem: Problem, settings: Settings, ranks: Ranks) -> Problem:
    """Return the problem with any CVaR term in each scenario's programme. All ranks call this."""
    if not settings.cvar_weight:
        return problem
    unit = ranks.on_root(lambda: typical_cost(problem.program(0)))
    return RiskAverse(problem, settings.cvar_weight, settings.cvar_alpha, unit)


def _read(problem: Problem, settings: Settings, ranks: Ranks, warns_of_ranges: bool) -> Workload:
    """Build the scenarios, unless a few of them show that the extensive form will not fit."""
    if settings.named_method == "ef" and not settings.ignore_memory:
        entries = memory.early_entries(problem, ranks, memory.extensive_form_gb)
        memory.check_extensive_form_fits(entries, ranks)
    workload = make_workload(problem, ranks, settings)
    if settings.named_method == "ef" and not settings.ignore_memory:
        memory.check_extensive_form_fits(workload.survey.entries, ranks)
    if warns_of_ranges:
        warn_of_ranges(problem, workload.local.tolist(), ranks)
    return workload


def _choose(plain: Workload, is_resumable: bool) -> tuple[Choice, Workload]:
    """Return the method, and the view of the scenarios that it works on.

    A method that solves scenarios with a free plan, or keeps a MIP's solutions of them, needs CVaR
    in their programmes.
    """
    settings, ranks = plain.settings, plain.ranks
    risk = with_risk(plain.problem, settings, ranks)
    workload = TailWorkload.of(plain, risk) if isinstance(risk, RiskAverse) else plain
    choice = choose_method(workload, is_resumable)
    has_mips = plain.has_integer_recourse and choice.method != "lshaped"
    if workload is not plain and (has_mips or (choice.method == "ph" and settings.textbook)):
        workload = make_workload(risk, ranks, settings)
    return choice, workload


def _outline(workload: Workload, problem: Problem, choice: Choice) -> Outline:
    return Outline(
        method=choice.method,
        first_stage=workload.problem.first_stage,
        groups=workload.groups,
        blocks=workload.blocks,
        has_excess=workload.excess_rate > 0,
        may_overstate=workload.problem is not problem or workload.has_integer_recourse,
    )


def _hedging(workload: Workload, problem: Problem) -> "ProgressiveHedging":
    import_pyomo_lightly()
    from gridhedge.solve.methods.hedging import ProgressiveHedging  # mpi-sppy is slow to import

    return ProgressiveHedging(workload, problem if isinstance(problem, Hooks) else None)


def _starting_plan(start: Start, workload: Workload) -> Floats:
    names = workload.problem.first_stage
    own = names[: len(names) - bool(workload.settings.cvar_weight)]  # less CVaR's threshold
    if odd := sorted(set(own) ^ set(start.plan)):
        fault = "has no value for" if odd[0] in own else "has a value for the unknown variable"
        raise InputError(f"start: the plan {fault} {odd[0]}")
    plan = np.array([start.plan.get(name, 0.0) for name in names], float)
    if not np.isfinite(plan).all():
        raise InputError(f"start: {names[int(np.isfinite(plan).argmin())]} is not a finite number")
    return plan


def _reuse(cuts: KeptCuts, search: Search) -> int:
    count, feasibility_cuts = reuse_cuts(cuts, search.pool, search.workload)
    search.master.add_feasibility_cuts(feasibility_cuts)
    return count + len(feasibility_cuts)


def _run(search: Search, choice: Choice) -> Choice:
    """Run the extensive form or L-shaped, and return the method that ended the solve."""
    if choice.entrants:
        if (last := race(search, choice.entrants).method) != choice.method:
            return Choice(last, f"{choice.method} closed the gap too slowly")
    elif choice.method == "ef":
        solve_ef(search)
    else:
        search.run(solve_lshaped)
    return choice


def _clean(search: Search, problem: Cleans) -> None:
    """Replace the incumbent by the problem's cleaned plan, if that is within the gap too."""
    best, first = search.incumbent, len(problem.first_stage)
    assert best.plan is not None
    plan = np.append(problem.cleaned(best.plan[:first]), best.plan[first:])
    if np.array_equal(plan, best.plan):
        return
    with contextlib.suppress(Stopped):
        if best.accept_within_gap(evaluate(search.workload, plan)):
            return
    search.ranks.warn(
        "the plan keeps its smallest builds, since without them it was not shown to meet the gap"
    )


def _final_plan(search: Search) -> Floats:
    """Return the best plan. If a limit has come before any, the best guess is evaluated."""
    best, status = search.incumbent, search.stopping.status
    if best.plan is None and status != "stalled":
        count_fallback(Fallback.plan_at_limit, search.ranks.is_root)
        with contextlib.suppress(Stopped):
            search.evaluate_near(best_guess(search))
            search.solve_master(with_integers=False)
        search.end_iteration()
    if best.plan is not None:
        return best.plan
    if status in ("time_limit", "interrupted"):
        raise Stopped.by(status)
    raise SolveError(f"no plan that is feasible in every scenario was found ({status})")


def _warn_if_unproven(result: Result, search: Search) -> None:
    names, ray = search.workload.problem.first_stage, search.master.ray
    if result.bound is not None:
        if result.status == "stalled" and result.method != "ph":  # which gives its own advice
            search.ranks.warn(stall_advice(result.method))
        return
    cause = "the solve was stopped before one was proven"
    if ray is not None:
        moving = listed([names[j] for j in np.flatnonzero(ray).tolist()])
        cause = f"the cuts so far do not limit the objective along {moving}; bounds there would"
    elif result.status == "stalled":
        cause = (
            "no solver's multipliers passed the check by duality; give the variables bounds, "
            "and look for coefficients of very different sizes"
        )
    search.ranks.warn(f"there is no proven bound: {cause}")


def _without_risk(answers: Mapping[Batch, Answers], plain: Workload) -> dict[Batch, Answers]:
    """Return the known answers of integer second stages, without their columns for CVaR."""
    if not (answers and plain.has_integer_recourse):
        return {}
    found = {
        index: (np.delete(own.values[place], [plain.first, -1]), own.is_proven[place])
        for batch, own in answers.items()
        for place, index in enumerate(batch.members.tolist())
    }
    converted = {b: Answers.unsolved(b.layout, plain.stack(b)) for b in plain.batches}
    for batch, own in converted.items():
        for place, index in enumerate(batch.members.tolist()):
            own.values[place], own.is_proven[place] = found[index]
    return converted
