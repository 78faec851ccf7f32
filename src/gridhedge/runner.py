"""Carry out a job on the ranks of this MPI world."""

import contextlib
import sys
import traceback

from threadpoolctl import threadpool_limits

from gridhedge import signals
from gridhedge.assess import evaluate
from gridhedge.errors import GridhedgeError, InputError, SolveError
from gridhedge.jobs import EvaluateJob, ExportJob, Job, SolveJob
from gridhedge.launch import check_ranks, check_world
from gridhedge.optimise import optimise
from gridhedge.problems import make_problem, with_risk
from gridhedge.progress import Report, ignore
from gridhedge.results.folder import RunFolder, write_whole
from gridhedge.results.record import record_run
from gridhedge.results.run import Run, load_run
from gridhedge.solve.assemble import extensive_form
from gridhedge.solve.conflicts import ScenarioError
from gridhedge.solve.highs import Solver
from gridhedge.solve.limits import Limits
from gridhedge.solve.mpi import Ranks
from gridhedge.solve.workload import Workload

_WAIT_FOR_OTHERS_SECONDS = 10


def run(job: Job, report: Report = ignore) -> Run | None:
    """An error that all ranks meet is raised on each. Any other failure ends the whole job."""
    ranks = Ranks()
    try:
        _check_world(job, ranks)
        with threadpool_limits(1, user_api="blas"):
            if isinstance(job, ExportJob):
                _export(job, ranks)
                return None
            _into_folder(job, ranks, report if ranks.is_root else ignore)
            # Other nodes may not see the new files yet.
            return ranks.on_root(lambda: load_run(job.out))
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
    folder = RunFolder(job.out, job.overwrite, isinstance(job, SolveJob) and job.resume)
    with folder, signals.catching() if is_solve else contextlib.nullcontext():
        ranks.on_root(folder.claim)
        try:
            if isinstance(job, SolveJob):
                outcome = optimise(job, ranks, limits, report)
            else:
                assert isinstance(job, EvaluateJob)
                outcome = evaluate(job, ranks)
            record_run(job, outcome, folder, limits)
            if job.report:
                ranks.on_root(lambda: _write_report(job), slow=True)
        except ScenarioError as error:
            path, program = folder.failed_scenario_file(error.scenario), error.program
            ranks.on_root(lambda: write_whole(path, lambda to: Solver().write_mps(program, to)))
            raise SolveError(f"{error}. Its programme is in {path}") from None


def _write_report(job: Job) -> None:
    from gridhedge.report.run import write_report

    write_report(load_run(job.out))


def _export(job: ExportJob, ranks: Ranks) -> None:
    if job.out.suffix != ".mps":
        raise InputError(f"--out {job.out}: the name must end in .mps")
    if job.out.exists() and not job.overwrite:
        raise InputError(f"{job.out} exists; choose another name or add --overwrite")
    workload = Workload(with_risk(make_problem(job.spec, ranks), job.spec), ranks)

    scenarios = workload.collect(range(workload.count))

    def write() -> None:
        program = extensive_form(workload.stage, scenarios).program
        write_whole(
            job.out, lambda to: Solver().write_mps(program, to, workload.problem.first_stage)
        )

    ranks.on_root(write, slow=True)
