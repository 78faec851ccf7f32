"""Hand the whole extensive form to one solver after another, on rank 0.

`Direct.__call__` has the steps, numbered as in docs/extensive_form.md.
"""

import contextlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from gridhedge.arrays import Floats
from gridhedge.errors import SolveError
from gridhedge.runtime.machine import usable_cores
from gridhedge.runtime.progress import LOG
from gridhedge.solve import work
from gridhedge.solve.backends.apart import running_apart
from gridhedge.solve.backends.direct import LOOSE_GAP
from gridhedge.solve.backends.highs import Status
from gridhedge.solve.backends.task import Answer, Task
from gridhedge.solve.checked.integer import relaxed_for_solvers, solve_program
from gridhedge.solve.checked.proof import Dual
from gridhedge.solve.checked.repair import repaired
from gridhedge.solve.checked.scaling import Scaling
from gridhedge.solve.decompose.assemble import ExtensiveForm, extensive_form
from gridhedge.solve.decompose.workload import Scenario
from gridhedge.solve.extensive.duals import cuts_from_duals
from gridhedge.solve.extensive.outcome import Outcome, aim_for
from gridhedge.solve.gaps import Bound
from gridhedge.solve.limits import seconds_left, with_grace
from gridhedge.solve.multicut.distances import snapped_to_bounds
from gridhedge.solve.program import Program
from gridhedge.solve.search.search import Search
from gridhedge.solve.search.start import evaluate_near_guess
from gridhedge.solve.statistics import Fallback, Phase, count_fallback, phase

_DISTANT = 4  # times a variable's value in the problem's own guess
_CAPPED_COST = 13  # as a power of two
_PDLP_SLOWNESS = 2  # the work of an iteration of HiGHS's PDLP, over that of `Pdhg`


@dataclass(frozen=True)
class _Attempt:
    solver: str  # highs, hipo, pdlp, piqp, or pyomo:NAME
    gap: float
    without_distant_limits: bool = False
    iterations: int = 0  # the most, for pdlp
    caps_costs: bool = False


class Direct:
    """A method that cannot pause. `expected` is the work of an interior-point solve."""

    def __init__(self, expected: float) -> None:
        self._expected, self._has_failed = expected, False  # in the last attempt

    def __call__(self, search: Search) -> None:
        workload, ranks, best = search.workload, search.ranks, search.incumbent
        search.stopping.pause_by(None)
        if best.plan is None and search.start is not None:
            search.evaluate_near(search.start)
        with phase(Phase.extensive_form):
            scenarios = workload.collect(range(workload.count))
        for number, attempt in enumerate(self._attempts(search)):
            count_fallback(Fallback.extensive_form_solver, number > 0 and ranks.is_root)
            with phase(Phase.extensive_form):  # steps 1 and 2
                if attempt.solver == "highs":
                    found = ranks.on_root(partial(_by_simplex, search, scenarios), slow=True)
                else:
                    found = self._in_a_child(search, scenarios, attempt)
            if search.stopping.status is not None:  # by the early plan's iteration
                return
            found.give_to(search)  # steps 3 and 4
            self._has_failed = found.status is Status.FAILED and found.plan is None
            if self._has_failed:
                continue
            if search.end_iteration() or found.status is Status.LIMIT:
                return
        if best.plan is None:
            cause = f" ({found.message})" if found.message else ""
            raise SolveError(f"no solver could solve the extensive form{cause}; try --method ph")
        search.stopping.decide(is_stuck=True)

    def _attempts(self, search: Search) -> Iterator[_Attempt]:
        workload, settings, gap = search.workload, search.settings, search.limits.gap
        if settings.solver is not None:
            yield _Attempt(f"pyomo:{settings.solver}", gap)
            return
        if workload.survey.rows > settings.simplex_rows:
            each = _PDLP_SLOWNESS * work.of_first_order(workload.size, 1)
            iterations = int(settings.side_work * self._expected / each)
            if iterations >= settings.first_order_trial:
                yield _Attempt("pdlp", gap, iterations=iterations)
            yield _Attempt("piqp", gap, without_distant_limits=True)
            # A tree's probabilities spread its costs so widely that PIQP may take it for unbounded.
            if caps_costs := self._has_failed:
                yield _Attempt("piqp", gap, caps_costs=True)
            yield _Attempt(
                "piqp", min(gap, LOOSE_GAP / 10), caps_costs=caps_costs and not self._has_failed
            )
            yield _Attempt("hipo", gap)
        yield _Attempt("highs", gap)

    def _in_a_child(
        self, search: Search, scenarios: Sequence[Scenario], attempt: _Attempt
    ) -> Outcome:
        """Run a solver in its own process. Ours show no iterate, so find a plan meanwhile."""
        ranks, is_own = search.ranks, search.settings.solver is None
        with contextlib.ExitStack() as running:
            started: list[_Child] = []
            start = partial(_Child, search, scenarios, attempt, running)
            ranks.on_root(lambda: started.append(start()), slow=True)
            if is_own and search.incumbent.plan is None and search.workload.count > 1:
                evaluate_near_guess(search, search.settings.side_work * self._expected)
                search.solve_master(with_integers=False)
                if search.end_iteration():
                    return Outcome(Status.LIMIT)
            return ranks.on_root(lambda: started[0].outcome(), slow=True)


def _by_simplex(search: Search, scenarios: Sequence[Scenario]) -> Outcome:
    form = extensive_form(search.workload.stage, scenarios)
    found = solve_program(form.program, aim_for(search.limits), threads=usable_cores())
    return Outcome.of_solution(search.workload, form, found)


class _Child:
    """A solver that runs until `running` closes. Its own bound counts only without duals."""

    def __init__(
        self,
        search: Search,
        scenarios: Sequence[Scenario],
        attempt: _Attempt,
        running: contextlib.ExitStack,
    ) -> None:
        self._search, stage, settings = search, search.workload.stage, search.settings
        if attempt.without_distant_limits:
            stage = _without_distant_limits(stage, search.workload.problem.start)
        has_small_plan = len(stage.cost) <= settings.plan_copy_variables * len(scenarios)
        split = attempt.solver == "piqp" and has_small_plan
        self._form = form = extensive_form(stage, scenarios, split)
        scaling = Scaling.of(form.program)
        if attempt.caps_costs:
            scaling = scaling.by_largest_cost(form.program, _CAPPED_COST)
        self._scaling = scaling
        self._task = Task(
            program=relaxed_for_solvers(scaling.apply(form.program)),
            solver=attempt.solver,
            gap=attempt.gap,
            seconds=seconds_left(),
            abs_gap=(search.limits.abs_gap or 0) * scaling.objective,
            iterations=attempt.iterations,
        )
        rows, width = form.program.matrix.shape
        name = attempt.solver.removeprefix("pyomo:")
        LOG.info(f"solving the extensive form by {name}: {rows:,} rows and {width:,} columns")
        self._wait = running.enter_context(running_apart(self._task))

    def outcome(self) -> Outcome:
        answer: Answer = self._wait()
        form, scaling, scaled = self._form, self._scaling, self._task.program
        is_users = self._task.solver.startswith("pyomo:")
        bound = Bound(answer.bound / scaling.objective, "solver")
        if answer.values is None:
            status = answer.status if is_users or answer.status is Status.LIMIT else Status.FAILED
            return Outcome(status, bound=bound, message=answer.message)
        values = snapped_to_bounds(answer.values, scaled.lower, scaled.upper, 1e-9)
        values = scaling.users_values(values)
        if answer.duals is not None:
            duals = scaling.users_duals(answer.duals)
            if is_users:
                duals = repaired(form.program, duals)
                bound = Bound(Dual.of(form.program, duals).bound(form.program, values))
            _add_cuts(self._search, form, values, duals)
        found = Outcome.of_values(self._search.workload, form, answer.status, values, bound)
        return replace(found, message=answer.message)


def _without_distant_limits(stage: Program, start: Floats | None) -> Program:
    """Drop the upper limits that lie far above any plan, which slow PIQP down by half.

    The bound is proven against the true limits, and a plan that passes one is moved inside.
    """
    if start is None:
        return stage
    distant = stage.upper > np.maximum(_DISTANT * np.abs(start), np.abs(start).mean())
    return replace(stage, upper=np.where(distant, np.inf, stage.upper))


def _add_cuts(search: Search, form: ExtensiveForm, values: Floats, duals: Floats) -> None:
    """Give the master each scenario's cuts from these duals, and those from no duals at all.

    Inexact duals leave the first stage a slight slope, which on an unbounded variable would prove
    nothing. The master then mixes in a little of the other cuts.
    """
    with with_grace():
        for own in duals, np.zeros_like(duals):
            search.master.add_optimality_cuts(cuts_from_duals(search.workload, form, values, own))
