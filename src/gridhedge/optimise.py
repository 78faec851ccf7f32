"""Find a plan: choose the method, keep checkpoints, and refresh the price signal if asked."""

from dataclasses import replace

import numpy as np

from gridhedge.errors import SolveError
from gridhedge.jobs import SolveJob
from gridhedge.planning import PlanningProblem, signal_change
from gridhedge.problems import make_problem, reference_of, with_risk
from gridhedge.progress import Report
from gridhedge.results.checkpoint import Checkpoints, Saved
from gridhedge.results.operation import capacities
from gridhedge.results.record import Outcome
from gridhedge.solve.extensive import solve_ef
from gridhedge.solve.lshaped import solve_lshaped
from gridhedge.solve.mpi import Ranks
from gridhedge.solve.program import Problem
from gridhedge.solve.search import GROUPS, Limits, Search
from gridhedge.solve.workload import Workload


def optimise(job: SolveJob, ranks: Ranks, limits: Limits, report: Report) -> Outcome:
    if job.solver is not None:
        from gridhedge.solve.pyomo_solver import find_solver

        find_solver(job.solver)
    limits = replace(
        limits,
        gap=job.gap,
        seconds=job.time_limit or np.inf,
        iterations=np.inf if job.max_iterations is None else job.max_iterations,
    )
    checkpoints = Checkpoints(job.out, job.spec)
    saved = ranks.on_root(checkpoints.load) if job.resume else None
    problem = make_problem(job.spec, ranks, saved.reference if saved else None)
    changes: list[float] = saved.identity["signal_changes"] if saved else []
    while True:
        checkpoints.signal_changes = changes
        outcome = _solve(job, problem, ranks, limits, report, checkpoints, saved)
        if len(changes) == job.spec.signal_passes or outcome.status != "converged":
            extras = {"checkpoint_seconds": checkpoints.seconds, "signal_changes": changes}
            return replace(outcome, extras=extras)
        assert isinstance(problem, PlanningProblem)
        found = {
            name: mw.round(3).tolist() for name, mw in capacities(problem, outcome.plan).items()
        }
        before, problem, saved = problem, make_problem(job.spec, ranks, found), None
        assert isinstance(problem, PlanningProblem)
        changes = [*changes, signal_change(before.setting, problem.setting)]


def _solve(
    job: SolveJob,
    problem: Problem,
    ranks: Ranks,
    limits: Limits,
    report: Report,
    checkpoints: Checkpoints,
    saved: Saved | None,
) -> Outcome:
    workload = Workload(with_risk(problem, job.spec), ranks)
    groups = saved.identity["shape"]["groups"] if saved else GROUPS
    search = Search(workload, limits, report, groups=groups, keeper=checkpoints)
    shape = {
        "first_stage": list(workload.problem.first_stage),
        "groups": search.groups,
        "blocks": workload.blocks,
        "unit": workload.unit,
        "data": workload.fingerprint() if job.spec.module else [],
    }
    ranks.on_root(lambda: checkpoints.identify(shape, reference_of(problem), saved))
    if saved is not None:
        search.resume(saved.state)

    method = "ef" if job.choose_method and workload.has_integer_recourse else job.method
    if method == "ef":
        solve_ef(search, job.solver, job.ignore_memory)
    elif method == "lshaped":
        solve_lshaped(search)
    else:
        from gridhedge.solve.hedging import solve_ph  # mpi-sppy takes a while to import

        solve_ph(search, job.textbook)
    if search.plan is None:
        raise SolveError(f"no plan that is feasible in every scenario was found ({search.status})")
    assert search.status is not None
    plain = workload if workload.problem is problem else Workload(problem, ranks)
    bound = search.bound * workload.unit
    return Outcome(plain, search.plan[: plain.first], search.status, method, bound, search.history)
