"""The Python interface: a function for each command, and problems that are solved in memory."""

from dataclasses import replace
from pathlib import Path

from gridhedge.api.arrays import from_arrays
from gridhedge.api.comparing import compare_runs
from gridhedge.api.networks import from_pypsa
from gridhedge.api.nodes import from_tree
from gridhedge.api.problem import Problem, from_case, from_creator, from_smps
from gridhedge.api.result import Result, plan_and_cuts
from gridhedge.api.solving import solve_problem
from gridhedge.jobs.declaring import taking
from gridhedge.jobs.dispatch import dispatch
from gridhedge.jobs.job import Job, evaluate_job, export_job, solve_job
from gridhedge.jobs.options import Callback, EvaluateOptions, ExportOptions, SolveOptions
from gridhedge.runtime.progress import Report, ignore
from gridhedge.store.folder import RunFolder
from gridhedge.store.run import Run, load_run

__all__ = [
    "Problem",
    "Result",
    "compare_runs",
    "evaluate_plan",
    "export_mps",
    "from_arrays",
    "from_case",
    "from_creator",
    "from_pypsa",
    "from_smps",
    "from_tree",
    "solve_case",
    "solve_problem",
]


@taking(SolveOptions)
def solve_case(options: SolveOptions) -> Run:
    """Find a plan and write its run to the folder `out`, as `gridhedge solve` does.

    Under mpiexec, call this on every rank.

    Parameters
    ----------
    case : Case, str or Path, optional
        A loaded case or its folder. The default is the built-in Senegal.
    module_args : sequence of str
        The options of `module`, which follow `--` on the command line.
    start : Result, Run, str, Path, mapping or Series, optional
        Where to begin, as in `solve_problem`.
    callback : callable, optional
        Sees each iteration with the best plan, and can stop the solve, as in `solve_problem`.
    progress : callable, optional
        Is given the `Progress` of each iteration.
    settings : dict or Settings, optional
        Fields of `Settings`, such as the algorithms' constants.

    Returns
    -------
    Run
        The folder, read back. A run that a limit has stopped is returned too: see `Run.status`.

    Examples
    --------
    >>> run = gridhedge.solve_case(model="m0", out="out/plan")
    >>> run.status
    'converged'
    """
    plan, cuts = plan_and_cuts(options.start)
    job = replace(solve_job(replace(options, start=plan)), cuts=cuts)
    return run_job(job, options.progress, options.callback)


@taking(EvaluateOptions)
def evaluate_plan(options: EvaluateOptions) -> Run:
    """Evaluate a run's plan, by default on its own scenarios, as `gridhedge evaluate` does.

    Returns
    -------
    Run
        The new folder, read back.

    Examples
    --------
    >>> run = gridhedge.solve_case(model="m0", out="out/plan")
    >>> test = gridhedge.evaluate_plan(run, scenarios="paper", out="out/test")
    >>> test.status, len(test.table("scenario_costs"))
    ('evaluated', 5)
    """
    return run_job(evaluate_job(options))


@taking(ExportOptions)
def export_mps(options: ExportOptions) -> Path:
    """Write the problem as MPS or SMPS, as `gridhedge export` does. A maximisation is negated.

    Parameters
    ----------
    module_args : sequence of str
        The options of `module`, which follow `--` on the command line.

    Returns
    -------
    Path
        The file `out`.

    Examples
    --------
    >>> gridhedge.export_mps(model="m0", out="senegal.mps").name
    'senegal.mps'
    """
    dispatch(export_job(options))
    return Path(options.out)


def run_job(job: Job, progress: Report = ignore, callback: Callback | None = None) -> Run:
    finish = _add_report if job.report else None
    return dispatch(job, progress, finish, callback) or load_run(job.out)


def _add_report(run: Run) -> None:
    from gridhedge.report.run import run_page

    RunFolder(run.folder, overwrite=True).add_report(run_page(run))
