"""Find a first plan cheaply, so that a solve that is stopped early has one."""

import contextlib
from dataclasses import replace

import numpy as np

from gridhedge.arrays import Floats
from gridhedge.solve import work
from gridhedge.solve.backends.apart import solve_apart
from gridhedge.solve.backends.task import Task
from gridhedge.solve.checked.integer import relaxed_for_solvers
from gridhedge.solve.checked.linear import solve_lp
from gridhedge.solve.checked.scaling import Scaling
from gridhedge.solve.decompose.assemble import extensive_form
from gridhedge.solve.decompose.batches import spread
from gridhedge.solve.decompose.passes import Evaluation
from gridhedge.solve.decompose.workload import Workload
from gridhedge.solve.limits import check_limits, seconds_left
from gridhedge.solve.multicut.distances import snapped_to_bounds
from gridhedge.solve.program import Program
from gridhedge.solve.search.search import Search
from gridhedge.solve.statistics import Fallback, Phase, count_fallback, phase

_NEARLY_AT_BOUND = 1e-4  # in scaled units, where a typical value is 32


def best_guess(search: Search) -> Floats:
    """Return the latest suggestion, the start, the problem's guess, or a small sample's plan."""
    workload = search.workload
    for known in search.guess, search.start, workload.problem.start:
        if known is not None:
            return known
    search.suggest(plan := search.ranks.on_root(lambda: _of_a_sample(workload), slow=True))
    return plan


class _OutOfWork(Exception):
    """All ranks raise it together."""


def evaluate_near_guess(search: Search, most_work: float) -> None:
    """Evaluate plans near the best guess until one is feasible, or so much work has been done."""
    guess, started = best_guess(search), work.work_done()

    def evaluate(plan: Floats) -> Evaluation:
        if search.ranks.max(work.work_done() - started) > most_work:
            raise _OutOfWork
        return search.evaluate(plan)

    with contextlib.suppress(_OutOfWork):
        search.repair.run(guess, evaluate)


@phase(Phase.start)
def _of_a_sample(workload: Workload) -> Floats:
    """Return the best plan for the relaxation of a few scenarios, or zeros if there is none.

    A free plan joins all of a scenario's rows, and can make the simplex method twenty times slower
    than an interior-point method. Small scenarios need only one, as their pilots are cheap.
    """
    settings, values = workload.settings, None
    is_large = workload.survey.rows / workload.count > settings.start_simplex_rows
    count = np.clip(settings.start_share * workload.count, 1, settings.start_scenarios)
    chosen = spread(workload.local)[: int(count)].tolist() if is_large else [0]
    sample = [replace(workload.scenario(k), probability=1 / len(chosen)) for k in chosen]
    program = extensive_form(workload.stage, sample).program.relaxed()
    if is_large:
        values = by_interior_point(program, settings.start_gap)
        count_fallback(Fallback.start_by_simplex, values is None)
    values = solve_lp(program).point if values is None else values
    return np.zeros(workload.first) if values is None else values[: workload.first]


def by_interior_point(program: Program, gap: float) -> Floats | None:
    """Return an LP's solution to about this gap, unchecked, or None if the solver fails."""
    scaling = Scaling.of(program)
    scaled = relaxed_for_solvers(scaling.apply(program))
    values = solve_apart(Task(scaled, "piqp", gap, seconds_left())).values
    work.count_work(work.of_interior_point(program.size))
    if values is None:
        check_limits()
        return None
    values = snapped_to_bounds(values, scaled.lower, scaled.upper, _NEARLY_AT_BOUND)
    return scaling.users_values(values)
