"""The Python interface. Each function does what the command of the same job does."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from gridhedge.errors import InputError
from gridhedge.jobs.options import (
    EvaluateJob,
    ExportJob,
    Job,
    SolveJob,
    Spec,
    make_spec,
    parse_scenarios,
)
from gridhedge.power.case import Case
from gridhedge.runtime import launch
from gridhedge.runtime.progress import Report, ignore
from gridhedge.runtime.startup import import_pyomo_lightly
from gridhedge.store.folder import check_case_is_kept
from gridhedge.store.plan import read_plan
from gridhedge.store.run import Run, load_run


def solve_case(
    case: Case | str | Path | None = None,
    *,
    out: str | Path,
    model: str | None = None,
    method: str | None = None,
    scenarios: int | str = "paper",
    seed: int = 0,
    reduce: int | None = None,
    gap: float = 1e-3,
    abs_gap: float | None = None,
    time_limit: float | None = None,
    max_iterations: int | None = None,
    ranks: int | None = None,
    overrides: Mapping[str, Any] | None = None,
    cvar_weight: float = 0.0,
    cvar_alpha: float = 0.95,
    signal_passes: int = 0,
    module: str | Path | None = None,
    module_args: Sequence[str] = (),
    solver: str | None = None,
    textbook: bool = False,
    hourly: bool = False,
    report: bool = False,
    ignore_memory: bool = False,
    resume: bool = False,
    overwrite: bool = False,
    progress: Report = ignore,
) -> Run:
    """Find a plan and write its run to the folder `out`, as `gridhedge solve` does.

    `case` is a folder, a loaded case, or None for Senegal. Under mpiexec, call this on every rank.
    A run that a limit has stopped is returned too: see `Run.status`.
    """
    problem = {"seed": seed, "cvar_weight": cvar_weight, "cvar_alpha": cvar_alpha}
    problem["signal_passes"] = signal_passes
    spec = make_spec(
        case, overrides, model, scenarios, module=module, module_args=module_args, **problem
    ).reduced_to(reduce)
    if solver and method not in (None, "ef"):
        raise InputError(f"--solver {solver}: only --method ef takes another solver")
    if textbook and (solver or method not in (None, "ph")):
        raise InputError("--textbook: this is a form of --method ph")
    if (overwrite or resume) and isinstance(case, str | Path):
        check_case_is_kept(Path(case), spec.case, Path(out))
    job = SolveJob.checked(
        spec=spec,
        out=out,
        overwrite=overwrite,
        ranks=ranks,
        method=method or ("ef" if solver else "ph" if textbook else "lshaped"),
        choose_method=not (method or textbook),
        gap=gap,
        abs_gap=abs_gap,
        time_limit=time_limit,
        max_iterations=max_iterations,
        solver=solver,
        textbook=textbook,
        resume=resume,
        report=report,
        ignore_memory=ignore_memory,
        hourly=hourly,
    )
    return run_job(job, progress)


def evaluate_plan(
    run: Run | str | Path,
    *,
    out: str | Path,
    scenarios: int | str | None = None,
    seed: int | None = None,
    fresh: bool = False,
    gap_batches: int | None = None,
    gap_batch_size: int = 20,
    value: bool = False,
    ranks: int | None = None,
    hourly: bool = False,
    report: bool = False,
    overwrite: bool = False,
) -> Run:
    """Cost a run's plan, by default on the scenarios it was solved for: `gridhedge evaluate`."""
    source = run.folder if isinstance(run, Run) else Path(run)
    plan = read_plan(source)
    changes: dict[str, Any] = {} if seed is None else {"seed": seed, "skip": 0}
    if scenarios is not None:
        changes |= {"scenarios": parse_scenarios(scenarios), "skip": 0}
    if fresh and plan.fitted is not None:
        changes["skip"] = plan.fitted.first + plan.fitted.count
    if changes:
        changes["reduction"] = None
    spec = Spec.checked(**(dict(plan.spec) | changes))
    if (fresh or gap_batches) and not spec.is_sample:
        raise InputError("--fresh and --gap-batches need a sample; add --scenarios N")
    if (value or gap_batches) and spec.cvar_weight:
        raise InputError(
            "--value and --gap-batches concern expected cost, and this plan weighs CVaR"
        )
    if gap_batches:
        launch.check_ranks(ranks or 1, gap_batch_size)
    job = EvaluateJob.checked(
        spec=spec,
        out=out,
        overwrite=overwrite,
        ranks=ranks,
        hourly=hourly,
        report=report,
        source=source,
        fresh=fresh,
        plan=plan,
        solved_bounds=_solved_bounds(source, spec == plan.spec) if value else None,
        gap_batches=gap_batches,
        gap_batch_size=gap_batch_size,
    )
    return run_job(job)


def _solved_bounds(source: Path, same_scenarios: bool) -> tuple[float, float]:
    solved = load_run(source)
    if solved.gap is None or not same_scenarios:
        raise InputError("--value needs a solved run with a proven gap, on its own scenarios")
    return solved.summary["lower_bound"], solved.summary["upper_bound"]


def export_mps(
    case: Case | str | Path | None = None,
    *,
    out: str | Path,
    model: str | None = None,
    scenarios: int | str = "paper",
    seed: int = 0,
    reduce: int | None = None,
    overrides: Mapping[str, Any] | None = None,
    cvar_weight: float = 0.0,
    cvar_alpha: float = 0.95,
    module: str | Path | None = None,
    module_args: Sequence[str] = (),
    overwrite: bool = False,
) -> Path:
    """Write the extensive form as an MPS file: `gridhedge export`. A maximisation is negated."""
    problem = {"seed": seed, "cvar_weight": cvar_weight, "cvar_alpha": cvar_alpha}
    spec = make_spec(
        case, overrides, model, scenarios, module=module, module_args=module_args, **problem
    ).reduced_to(reduce)
    _dispatch(ExportJob.checked(spec=spec, out=out, overwrite=overwrite))
    return Path(out)


def run_job(job: Job, report: Report = ignore) -> Run:
    return _dispatch(job, report) or load_run(job.out)


def _dispatch(job: Job, report: Report = ignore) -> Run | None:
    """Run a job on ranks started for it, or else on those of this process's own MPI world."""
    if job.ranks is not None and launch.starts_own_ranks(job.ranks):
        launch.check_ranks(job.ranks, job.spec.count or job.ranks)
        launch.run_on_ranks(type(job).__name__, job.model_dump_json(), job.ranks, job.out, report)
        return None
    launch.check_launcher()
    import_pyomo_lightly()
    from gridhedge.jobs import runner

    return runner.run(job, report)
