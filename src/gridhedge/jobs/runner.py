"""Carry out a job on the ranks of this MPI world."""

import contextlib
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

from threadpoolctl import threadpool_limits

from gridhedge.errors import InputError, SolveError
from gridhedge.jobs.exports.export import export
from gridhedge.jobs.exports.mps import write_mps
from gridhedge.jobs.job import EvaluateJob, ExportJob, Job, SolveJob
from gridhedge.jobs.judging.evaluation import evaluate
from gridhedge.jobs.options import Callback
from gridhedge.jobs.record import Outcome, record_run
from gridhedge.jobs.solving import Watchers, optimise
from gridhedge.runtime import signals
from gridhedge.runtime.launch import check_world
from gridhedge.runtime.mpi import Ranks
from gridhedge.runtime.progress import Report, ignore
from gridhedge.runtime.startup import import_pyomo_lightly
from gridhedge.runtime.worker import failing_together
from gridhedge.sheets import csv_text
from gridhedge.solve.checked.conflicts import ScenarioError
from gridhedge.solve.statistics import recording
from gridhedge.store.best_plan import BestPlan
from gridhedge.store.checkpoint import Checkpoints
from gridhedge.store.folder import NETWORK_FILE, RunFolder
from gridhedge.store.interrupted import recover
from gridhedge.store.plan import read_plan
from gridhedge.store.run import Run, load_run
from gridhedge.store.spec import Spec, differences


def run(
    job: Job,
    report: Report = ignore,
    callback: Callback | None = None,
    finish: Callable[[Run], None] | None = None,
) -> Run | None:
    """Carry out a job on every rank, and return its run unless it is an export."""
    with all_ranks(job.spec, job.ranks) as ranks:
        if isinstance(job, ExportJob):
            ranks.sparing(partial(export, job, ranks))
            return None
        _into_folder(job, ranks, Watchers(report, callback))
        # Other nodes may not see the new files yet.
        written = ranks.on_root(lambda: load_run(job.out))
        if finish is not None:
            ranks.on_root(partial(finish, written), slow=True)
        return written


@contextlib.contextmanager
def all_ranks(spec: Spec, asked: int | None) -> Iterator[Ranks]:
    """Yield the ranks of this MPI world, which fail together."""
    ranks = Ranks()
    if spec.case is not None or spec.module is not None:
        import_pyomo_lightly()
    with failing_together(ranks):
        check_world(ranks.size)
        if asked not in (None, ranks.size):
            raise InputError(f"--ranks {asked}: this job has {ranks.size} already; drop the option")
        with threadpool_limits(1, user_api="blas"):
            ranks.restart_meter()
            yield ranks


def _into_folder(job: Job, ranks: Ranks, watchers: Watchers) -> None:
    is_solve = isinstance(job, SolveJob)
    resume = isinstance(job, SolveJob) and job.resume
    folder = RunFolder(job.out, job.overwrite, resume, _optional_files(job))
    best = BestPlan(folder, job.spec)
    guard = best.guarding() if is_solve and ranks.is_root else contextlib.nullcontext()

    def work() -> None:
        with recording() as recorder:
            if isinstance(job, SolveJob):
                outcome = optimise(job, ranks, watchers, Checkpoints(job.out, job.spec, best))
            else:
                assert isinstance(job, EvaluateJob)
                outcome = evaluate(job, ranks)
            record_run(outcome, folder, ranks, recorder)
        if isinstance(job, SolveJob) and _baseline_files(job):
            _add_baselines(job, outcome, folder, ranks)

    with folder, signals.catching() if is_solve else contextlib.nullcontext():
        ranks.on_root(partial(recover, job.out))
        ranks.on_root(lambda: folder.claim(partial(_check_same_problem, job)))
        ranks.restart_meter()
        try:
            with guard:
                ranks.sparing(work)
        except ScenarioError as error:
            write = partial(write_mps, error.program)
            path = ranks.on_root(partial(folder.add_failure, error.scenario, write))
            raise SolveError(f"{error}. Its programme is in {path}") from None


def _optional_files(job: Job) -> list[str]:
    """Return the files that this job writes, and that not every job does."""
    is_written = {
        "report.html": job.report,
        "second_stage.csv": job.second_stage,
        "duals.csv": job.second_stage,
        NETWORK_FILE: job.spec.is_network,
        "weights.csv": isinstance(job, SolveJob) and job.hedges,
        "policy.csv": job.spec.tree is not None,
        "flows.csv": job.spec.has_lines,
        "line_capacity.csv": job.spec.has_lines,
    }
    return [name for name, is_on in is_written.items() if is_on] + _baseline_files(job)


def _baseline_files(job: Job) -> list[str]:
    if not (isinstance(job, SolveJob) and job.report):
        return []
    return ["waiting.csv"] * (job.spec.tree is not None) + ["trade_gains.csv"] * job.spec.has_lines


def _add_baselines(job: SolveJob, outcome: Outcome, folder: RunFolder, ranks: Ranks) -> None:
    """Add the tables that a report needs further solves for, unless the solve was cut short."""
    from gridhedge.jobs.judging.baselines import FINISHED, baseline_tables  # which imports Pyomo

    if outcome.result.status in FINISHED:
        tables = baseline_tables(job, outcome, ranks)
        ranks.on_root(lambda: folder.add_tables({n: csv_text.table(t) for n, t in tables.items()}))


def _check_same_problem(job: Job) -> None:
    """--resume replaces an earlier solve of its own problem, and nothing else."""
    changed = differences(_problem(job.spec), _problem(read_plan(job.out).spec))
    if changed or load_run(job.out).status == "evaluated":
        held = f"a run of another problem ({changed[0]})" if changed else "an evaluation"
        raise InputError(f"{job.out} holds {held}; choose another --out or add --overwrite")


def _problem(spec: Spec) -> dict[str, Any]:
    """A stored plan may have its files' paths in another form."""
    return spec.identity() | {
        "module": spec.module and spec.module.name,
        "network": spec.pypsa and spec.pypsa.name,
        "files": spec.smps and [path and path.name for path in (spec.smps.path, spec.smps.stoch)],
    }
