"""Carry out a job on the ranks of this MPI world."""

import contextlib
import sys
import traceback
from dataclasses import replace

import numpy as np
from threadpoolctl import threadpool_limits

from gridhedge import signals
from gridhedge.arrays import Floats
from gridhedge.errors import GridhedgeError, InputError, SolveError
from gridhedge.jobs import EvaluateJob, ExportJob, Job, SolveJob, Spec
from gridhedge.launch import check_ranks, check_world
from gridhedge.progress import Report, ignore
from gridhedge.results.checkpoint import Checkpoints
from gridhedge.results.folder import RunFolder, write_whole
from gridhedge.results.record import Outcome, record_run, reference_of
from gridhedge.solve.extensive import extensive_form, solve_ef
from gridhedge.solve.highs import Solver
from gridhedge.solve.lshaped import solve_lshaped
from gridhedge.solve.mpi import Ranks
from gridhedge.solve.program import Problem
from gridhedge.solve.risk import RiskAverse
from gridhedge.solve.search import GROUPS, Limits, Search
from gridhedge.solve.workload import ScenarioError, Workload

_WAIT_FOR_OTHERS_SECONDS = 10


def run(job: Job, report: Report = ignore) -> None:
    """An error that all ranks meet is raised on each. Any other failure ends the whole job."""
    ranks = Ranks()
    try:
        _check_world(job, ranks)
        with threadpool_limits(1, user_api="blas"):
            if isinstance(job, ExportJob):
                _export(job, ranks)
            else:
                _into_folder(job, ranks, report if ranks.is_root else ignore)
    except BaseException as error:
        is_known = isinstance(error, GridhedgeError)
        if ranks.size == 1 or (is_known and ranks.all_arrive(_WAIT_FOR_OTHERS_SECONDS)):
            raise
        cause = str(error) if is_known else "\n" + traceback.format_exc()
        print(f"error on rank {ranks.rank}: {cause}", file=sys.stderr, flush=True)
        ranks.abort(getattr(error, "exit_code", 1))


def _check_world(job: Job, ranks: Ranks) -> None:
    check_world(ranks.size)
    if job.ranks not in (None, ranks.size):
        raise InputError(f"--ranks {job.ranks}: this job has {ranks.size} already; drop the option")
    if job.spec.count:
        check_ranks(ranks.size, job.spec.count)


def _into_folder(job: Job, ranks: Ranks, report: Report) -> None:
    limits = Limits()
    is_solve = isinstance(job, SolveJob)
    folder = RunFolder(job.out, job.overwrite, getattr(job, "resume", False))
    with folder, signals.catching() if is_solve else contextlib.nullcontext():
        ranks.on_root(folder.claim)
        try:
            if isinstance(job, SolveJob):
                outcome = _solve(job, ranks, limits, report)
            else:
                assert isinstance(job, EvaluateJob)
                outcome = _evaluate(job, ranks)
            record_run(job, outcome, folder, limits)
        except ScenarioError as error:
            path, program = folder.failed_scenario_file(error.scenario), error.program
            ranks.on_root(lambda: write_whole(path, lambda to: Solver().write_mps(program, to)))
            raise SolveError(f"{error}. Its programme is in {path}") from None


def make_problem(
    spec: Spec, ranks: Ranks, reference: dict[str, list[float]] | None = None
) -> Problem:
    if (module := spec.module) is not None:
        from gridhedge.solve.module import ModuleProblem

        return ranks.each(lambda: ModuleProblem(module, spec.sample_size, spec.module_args))

    from gridhedge.model.inputs import Setting
    from gridhedge.planning import PlanningProblem, ScenarioSet, reference_plan

    case = spec.case
    assert case is not None
    capacity = {name: np.array(mw) for name, mw in reference.items()} if reference else None
    if capacity is None and spec.switches.dynamic_tariff:
        capacity = ranks.on_root(lambda: reference_plan(case))
    central = spec.scenarios == "central"
    scenarios = ScenarioSet(case, spec.sample_size, spec.seed, central, spec.skip)
    return PlanningProblem(Setting(case, spec.switches, capacity), scenarios)


def _with_risk(problem: Problem, spec: Spec) -> Problem:
    return RiskAverse(problem, spec.cvar_weight, spec.cvar_alpha) if spec.cvar_weight else problem


def _solve(job: SolveJob, ranks: Ranks, limits: Limits, report: Report) -> Outcome:
    if job.solver is not None:
        from gridhedge.solve.pyomo_solver import find_solver

        find_solver(job.solver)
    checkpoints = Checkpoints(job.out, job.spec)
    saved = ranks.on_root(checkpoints.load) if job.resume else None
    problem = make_problem(job.spec, ranks, saved.reference if saved else None)
    workload = Workload(_with_risk(problem, job.spec), ranks)
    limits = replace(
        limits,
        gap=job.gap,
        seconds=job.time_limit or np.inf,
        iterations=np.inf if job.max_iterations is None else job.max_iterations,
    )
    groups = saved.identity["shape"]["groups"] if saved else GROUPS
    search = Search(workload, limits, report, groups=groups, keeper=checkpoints)
    shape = {
        "first_stage": list(workload.problem.first_stage),
        **{"groups": search.groups, "blocks": workload.blocks, "unit": workload.unit},
        "data": workload.fingerprint() if job.spec.module else [],
    }
    ranks.on_root(lambda: checkpoints.identify(shape, reference_of(problem), saved))
    if saved is not None:
        search.resume(saved.state)
    method = "ef" if job.choose_method and workload.has_integer_recourse else job.method
    if method == "ef":
        solve_ef(search, job.solver)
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
    return Outcome(
        plain,
        search.plan[: plain.first],
        search.status,
        method,
        bound,
        search.history,
        checkpoints.seconds,
    )


def _evaluate(job: EvaluateJob, ranks: Ranks) -> Outcome:
    workload = Workload(make_problem(job.spec, ranks, job.reference), ranks)
    names, place = workload.problem.first_stage, f"{job.source / 'plan.json'}, variables"
    if odd := sorted(set(names) ^ set(job.variables)):
        raise InputError(f"{place}: {odd[0]} is {'missing' if odd[0] in names else 'unknown'}")
    plan, stage = np.array([job.variables[name] for name in names]), workload.stage
    if stage.violation(plan) > 1e-6:
        raise InputError(f"{place}: {_broken_limit(workload, plan)}")
    return Outcome(workload, plan, "evaluated", "evaluate", None, [])


def _broken_limit(workload: Workload, plan: Floats) -> str:
    stage, names = workload.stage, workload.problem.first_stage
    outside = np.maximum(stage.lower - plan, plan - stage.upper)
    outside = np.maximum(outside, stage.integer * np.abs(plan - np.rint(plan)))
    if outside[j := int(outside.argmax())] > 1e-6:
        kind = "a whole number" if stage.integer[j] else "a value"
        return (
            f"{names[j]} is {plan[j]:g}, not {kind} from {stage.lower[j]:g} to {stage.upper[j]:g}"
        )
    activity = stage.matrix @ plan
    row = int(np.maximum(stage.row_lower - activity, activity - stage.row_upper).argmax())
    involved = ", ".join(names[j] for j in stage.matrix[[row]].indices[:4])
    return f"the plan breaks a first-stage constraint on {involved}"


def _export(job: ExportJob, ranks: Ranks) -> None:
    if job.out.suffix != ".mps":
        raise InputError(f"--out {job.out}: the name must end in .mps")
    if job.out.exists() and not job.overwrite:
        raise InputError(f"{job.out} exists; choose another name or add --overwrite")
    workload = Workload(_with_risk(make_problem(job.spec, ranks), job.spec), ranks)

    def write() -> None:
        program = extensive_form(workload, scale=abs(workload.unit)).program
        write_whole(
            job.out, lambda to: Solver().write_mps(program, to, workload.problem.first_stage)
        )

    ranks.on_root(write, slow=True)
