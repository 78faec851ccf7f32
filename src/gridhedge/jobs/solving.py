"""Solve a job's problem with checkpoints, and refresh a case's price signal if asked."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

from gridhedge.arrays import Floats
from gridhedge.jobs.job import SolveJob, asks_to_stop, make_settings
from gridhedge.jobs.options import Callback, ProgressWithPlan
from gridhedge.jobs.problems import StoredProblem, digest_of, fitted_on, make_problem, reference_of
from gridhedge.jobs.record import Outcome
from gridhedge.jobs.tables import ScenarioTables
from gridhedge.runtime.mpi import Ranks
from gridhedge.runtime.progress import Progress, Report
from gridhedge.solve import engine
from gridhedge.solve.limits import Limits, Stopped, enforcing
from gridhedge.solve.search.course import Outline, State
from gridhedge.solve.statistics import Phase, phase
from gridhedge.solve.tree.tree import tree_of
from gridhedge.solve.two_stage import Start
from gridhedge.store.best_plan import About
from gridhedge.store.checkpoint import Checkpoints, Saved, Shape


@dataclass(frozen=True)
class Watchers:
    """The user's functions that see each iteration."""

    report: Report
    callback: Callback | None

    def for_engine(self, first_stage: Sequence[str]) -> Callable[[Progress, Floats | None], bool]:
        def watch(progress: Progress, plan: Floats | None) -> bool:
            self.report(progress)
            if self.callback is None:
                return False
            import pandas as pd

            own = None
            if plan is not None:  # less any threshold of CVaR
                index = pd.Index(first_stage, name="variable")
                own = pd.Series(plan[: len(index)], index, name="value", copy=True)
            return asks_to_stop(self.callback, ProgressWithPlan(**vars(progress), plan=own))

        return watch


def optimise(job: SolveJob, ranks: Ranks, watchers: Watchers, checkpoints: Checkpoints) -> Outcome:
    settings = make_settings(job, job.spec.cvar_weight, job.spec.cvar_alpha)
    limits, settings = settings.limits(), engine.with_plugins_loaded(settings, ranks)
    saved = ranks.on_root(checkpoints.load) if job.resume else None
    shape = saved.identity["shape"] if saved else {}
    if saved and "cut_groups" not in (job.settings or {}):
        settings = replace(settings, cut_groups=shape["groups"])

    def solve(problem: StoredProblem, changes: list[float], saved: Saved | None = None) -> Outcome:
        checkpoints.signal_changes = changes
        keeper = _Keeper(job, problem, checkpoints, saved)
        tables = ScenarioTables(job.spec, job.hourly, job.second_stage)
        start = None if job.start is None else Start(job.start, job.cuts)
        result = engine.solve(
            problem,
            settings,
            ranks,
            keeper,
            start=start,
            callback=watchers.for_engine(problem.first_stage),
            observers=[tables],
            limits=limits,
        )
        tables.observe_policy(problem, result, ranks)
        about = checkpoints.best.about
        assert about is not None
        extras = {"checkpoint_seconds": checkpoints.seconds, "signal_changes": changes}
        return Outcome(job.spec, problem, result, tables, about.data, about.fitted, extras)

    with enforcing(limits, grace=True), phase(Phase.setup):
        reference = saved.reference if saved else None
        problem = make_problem(job.spec, ranks, reference, shape.get("first_stage", ()))
    changes: list[float] = saved.identity["signal_changes"] if saved else []
    return with_signal_passes(solve(problem, changes, saved), solve, limits, ranks)


def with_signal_passes(
    outcome: Outcome,
    solve: Callable[[StoredProblem, list[float]], Outcome],
    limits: Limits,
    ranks: Ranks,
) -> Outcome:
    """Solve again with the price signal of each plan found, as often as the spec asks.

    `solve` is given the signal's changes so far, and returns them among the outcome's extras.
    """
    changes = outcome.extras["signal_changes"]
    while len(changes) < outcome.spec.signal_passes and outcome.result.status == "converged":
        try:
            with enforcing(limits, grace=True):
                problem, change = _with_the_signal_of(outcome, ranks)
            outcome = solve(problem, changes := [*changes, change])
        except Stopped as stop:  # before this pass had a plan, so the last one's stands
            return replace(outcome, result=replace(outcome.result, status=stop.status))
    return outcome


def _with_the_signal_of(outcome: Outcome, ranks: Ranks) -> tuple[StoredProblem, float]:
    """Return the problem with the plan just found as its reference, and the signal's change."""
    from gridhedge.power.problem import PlanningProblem, signal_change

    before = outcome.problem
    assert isinstance(before, PlanningProblem)
    built = before.mean_capacities(outcome.result.plan)
    reference = {name: mw.round(3).tolist() for name, mw in built.items()}
    after = make_problem(outcome.spec, ranks, reference)
    assert isinstance(after, PlanningProblem)
    return after, signal_change(before.setting, after.setting)


class _Keeper:
    """Tells the checkpoints and the saved best plan which problem they belong to."""

    def __init__(
        self, job: SolveJob, problem: StoredProblem, checkpoints: Checkpoints, saved: Saved | None
    ) -> None:
        self._job, self._problem, self._checkpoints, self._saved = job, problem, checkpoints, saved
        self.is_resumable = job.resume
        self.is_due, self.note = checkpoints.is_due, checkpoints.best.note

    def save(self, state: State) -> None:
        if self._job.method != "ef" and not self._job.solver:  # which could only start anew
            self._checkpoints.save(state)

    def attach(self, outline: Outline, ranks: Ranks) -> State:
        job, problem, checkpoints = self._job, self._problem, self._checkpoints
        shape = Shape(
            first_stage=list(outline.first_stage),
            groups=outline.groups,
            blocks=outline.blocks,
            data=digest_of(problem, ranks),
            has_excess=outline.has_excess,
        )
        checkpoints.identify(shape, reference_of(problem))
        checkpoints.best.about = About(
            first_stage=problem.first_stage,
            maximise=problem.maximise,
            scenarios=len(problem.names),
            data=shape.data.rounded,
            reference=reference_of(problem),
            fitted=fitted_on(problem, job.spec),
            method=outline.method,
            ranks=ranks.launched,
            target_gap=job.gap,
            warnings=ranks.warnings,
            may_overstate=outline.may_overstate,
            tree=tree_of(problem),
        )
        return checkpoints.usable(self._saved, shape, ranks.warn) if self._saved else {}
